// Preloaded before MKL, this makes it take its tuned kernels on AMD processors too.

extern "C" int mkl_serv_intel_cpu_true() { return 1; }
