from ppso_mpi.algorithms.motion import Flight as Portfolio
