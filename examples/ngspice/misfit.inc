* Compares the gains at five frequencies with a target.
* The target is synthetic: it was computed for R1 = 2.2k, C1 = 47n and C2 = 6.8n.
.control
ac dec 1 10 100k
compose target_mid values 0.962813 0.960367 0.785704 0.150269 0.0153882
compose target_out values 0.793894 0.79139 0.61105 0.033834 0.000360019
let misfit = mean(ln(vm(mid) / target_mid)^2 + ln(vm(out) / target_out)^2)
let passband = vm(out)[0]
print misfit passband
quit 0
.endc
