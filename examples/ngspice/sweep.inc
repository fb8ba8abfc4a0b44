* Sweeps the frequency, and writes each frequency beside the gain at two nodes.
.control
ac dec 100 10 100k
wrdata response.txt vm(mid) vm(out)
let passband = vm(out)[0]
print passband
quit 0
.endc
