#pragma once

// OpenMP's settings, which govern the library's threads. No OpenMP region is ever opened: GNU's
// threads spin for milliseconds when idle, and the child of a fork waits for them for ever.

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <thread>
#include <vector>

#ifdef _OPENMP
#include <omp.h>
#elif defined(THALWEG_USE_THREADS) && __has_include(<dlfcn.h>)
#include <dlfcn.h>
#endif
#ifdef __linux__
#include <sched.h>
#endif

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

#if defined(_OPENMP) || defined(THALWEG_USE_THREADS)
inline constexpr bool has_threads = true;
#else
inline constexpr bool has_threads = false;
#endif

/// The first number in one of OpenMP's environment variables. Without a positive one, no limit.
inline int count_in_environment(const char* variable) {
  constexpr long most = std::numeric_limits<int>::max();
  const char* text = std::getenv(variable);
  const long count = text != nullptr ? std::strtol(text, nullptr, 10) : 0;
  return static_cast<int>(count > 0 ? std::min(count, most) : most);
}

inline int usable_processors() {
#ifdef CPU_COUNT
  if (cpu_set_t usable{}; sched_getaffinity(0, sizeof usable, &usable) == 0)
    return CPU_COUNT(&usable);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

/// The functions of the program's OpenMP library. The defaults stand in where it has none.
struct OpenMp {
  int (*get_max_threads)() = [] { return count_in_environment("OMP_NUM_THREADS"); };
  int (*get_thread_limit)() = [] { return count_in_environment("OMP_THREAD_LIMIT"); };
  int (*get_num_procs)() = usable_processors;
  int (*in_parallel)() = [] { return 0; };
  void (*set_num_threads)(int) = [](int /*count*/) {};
};

inline OpenMp find_openmp() {
  OpenMp found;
#ifdef _OPENMP
  found.get_max_threads = omp_get_max_threads;
  found.get_num_procs = omp_get_num_procs;
  found.in_parallel = omp_in_parallel;
  found.set_num_threads = omp_set_num_threads;
#if _OPENMP >= 200805
  found.get_thread_limit = omp_get_thread_limit;
#endif
#elif defined(THALWEG_USE_THREADS) && defined(RTLD_DEFAULT)
  // This file is compiled without OpenMP, but other parts of the program may use it.
  const auto look_up = [](auto*& function, const char* name) {
    if (void* address = dlsym(RTLD_DEFAULT, name))
      function = reinterpret_cast<std::decay_t<decltype(function)>>(address);
  };
  look_up(found.get_max_threads, "omp_get_max_threads");
  look_up(found.get_thread_limit, "omp_get_thread_limit");
  look_up(found.get_num_procs, "omp_get_num_procs");
  look_up(found.in_parallel, "omp_in_parallel");
  look_up(found.set_num_threads, "omp_set_num_threads");
  dlerror();  // Clears the error, which the program might take for one of its own.
#endif
  return found;
}

inline const OpenMp& openmp() {
  static const OpenMp functions = find_openmp();
  return functions;
}

/// OMP_NUM_THREADS or omp_set_num_threads, capped by the CPU affinity.
inline int openmp_default_threads() {
  return has_threads ? std::min(openmp().get_max_threads(), openmp().get_num_procs()) : 1;
}

/// How many of the threads that are asked for a region would get here.
inline int openmp_allowed_threads(int asked) {
  if (!has_threads || openmp().in_parallel() != 0) return 1;
  return std::min(asked, openmp().get_thread_limit());
}

/// Makes the regions that this thread opens serial, as nested ones are. Otherwise each member of a
/// team would start a team of its own in a batch's objective.
class SerialOpenMp : Pinned {
 public:
  SerialOpenMp() : saved_(openmp().get_max_threads()) { openmp().set_num_threads(1); }
  ~SerialOpenMp() { openmp().set_num_threads(saved_); }

 private:
  int saved_;
};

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
