R2 mid out 10k
C2 out 0 1n
