#pragma once

// How much memory a run may ask for.

#include <algorithm>
#include <stdexcept>

#if __has_include(<sys/resource.h>) && __has_include(<unistd.h>)
#include <sys/resource.h>
#include <unistd.h>
#define THALWEG_DETAIL_POSIX
#endif

#include "thalweg/core/errors.hpp"
#include "thalweg/core/function_ref.hpp"
#include "thalweg/core/types.hpp"
#include "thalweg/runtime/cgroup.hpp"
#include "thalweg/runtime/out_of_memory.hpp"

namespace thalweg::detail {

/// The most that this process could ever hold: the machine's memory, or a lower limit set on it.
THALWEG_DETAIL_OUT_OF_LINE inline double memory_limit() {
  double bytes = infinity;
#ifdef THALWEG_DETAIL_POSIX
  bytes = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  if (rlimit limit{}; getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
  }
#endif
  return std::min(bytes, ControlGroups().memory());
}

/// Allows 70% of the limit, to leave room for the input. Small requests are not worth the look-up.
inline bool fits_in_memory(double bytes) { return bytes < 1e8 || bytes <= 0.7 * memory_limit(); }

class TooLarge : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

inline void require_memory(double bytes, const char* what, Index n, const char* advice) {
  if (fits_in_memory(bytes)) return;
  fail<TooLarge>(concat(what, " needs ", bytes / (1 << 30), " GiB of work space for n = ", n,
                        ", which will not fit in memory; ", advice));
}

/// Runs a set-up whose size is not known beforehand. If memory runs out, the error names `what`.
THALWEG_DETAIL_OUT_OF_LINE inline void explaining_shortage([[maybe_unused]] const char* what,
                                                           [[maybe_unused]] const char* advice,
                                                           FunctionRef<void()> set_up) {
#ifdef THALWEG_DETAIL_EXCEPTIONS
  try {
    set_up();
  } catch (const OutOfMemory& error) {
    throw OutOfMemory(error.bytes(), what, memory_limit(), advice);
  } catch (const std::bad_alloc&) {
    throw OutOfMemory(0, what, memory_limit(), advice);
  }
#else
  set_up();
#endif
}

inline void set_up_preconditioner(FunctionRef<void()> set_up) {
  explaining_shortage("the set-up of the preconditioner",
                      "preconditioners 'jacobi' and 'chebyshev' need only a few vectors", set_up);
}

}  // namespace thalweg::detail
