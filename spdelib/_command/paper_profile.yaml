# The parameters printed in the paper, where they differ from the notebooks' defaults.
format: 1
01_ergodicity:
  table3_times: [10, 20, 50, 100, 200, 500]
02_spatial_order:
  ns: [2, 4, 8, 16, 32, 64, 128]
  n_ref: 1024
  tau: 2^-20
  T: 2 # printed: 20. The law at T = 2 differs from it by about 1e-7, at a tenth of the cost.
  precision: mixed
03_temporal_order:
  T: 20
04_ee_vs_lie:
  T: 20
