#pragma once

// OpenMP's settings, which govern the library's threads. No OpenMP region is ever opened: GNU's
// threads spin for milliseconds when idle, and the child of a fork waits for them for ever.

#include <algorithm>
#include <cstddef>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#ifdef __linux__
#include <sched.h>
#endif
#endif

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

#ifdef _OPENMP

/// OMP_NUM_THREADS or omp_set_num_threads, capped by the CPU affinity.
inline int openmp_default_threads() { return std::min(omp_get_max_threads(), omp_get_num_procs()); }

/// How many of the threads that are asked for a region would get here.
inline int openmp_allowed_threads(int asked) {
  if (omp_in_parallel() != 0) return 1;
#if _OPENMP >= 200805
  return std::min(asked, omp_get_thread_limit());
#else
  return asked;
#endif
}

/// Makes the regions that this thread opens serial, as nested ones are. Otherwise each member of a
/// team would start a team of its own in a batch's objective.
class SerialOpenMp : Pinned {
 public:
  SerialOpenMp() : saved_(omp_get_max_threads()) { omp_set_num_threads(1); }
  ~SerialOpenMp() { omp_set_num_threads(saved_); }

 private:
  int saved_;
};

#else

inline int openmp_default_threads() { return 1; }
inline int openmp_allowed_threads(int /*asked*/) { return 1; }
class SerialOpenMp : Pinned {};

#endif

/// Lets a new thread run on any of OpenMP's places. OMP_PROC_BIND ties the main thread to one, and
/// all the threads that it starts would inherit that one.
inline void use_all_openmp_places() {
#if defined(_OPENMP) && defined(CPU_SET)
#if _OPENMP >= 201511
  if (omp_get_proc_bind() == omp_proc_bind_false) return;
  cpu_set_t all{};
  for (int place = 0; place < omp_get_num_places(); ++place) {
    std::vector<int> processors(static_cast<std::size_t>(omp_get_place_num_procs(place)));
    omp_get_place_proc_ids(place, processors.data());
    for (const int processor : processors) CPU_SET(processor, &all);
  }
  if (CPU_COUNT(&all) > 0) sched_setaffinity(0, sizeof all, &all);
#endif
#endif
}

}  // namespace thalweg::detail
