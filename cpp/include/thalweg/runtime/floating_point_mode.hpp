#pragma once

// A thread's rounding mode and its treatment of subnormal numbers.

#include <cfenv>

// MinGW's fesetenv leaves the flush-to-zero bit of SSE's control register as it was.
#if defined(__MINGW32__) && defined(__SSE2__)
#include <xmmintrin.h>
#define THALWEG_DETAIL_SETS_SSE_CONTROL
#endif

namespace thalweg::detail {

class FloatingPointMode {
 public:
  void read_from_this_thread() {
    std::fegetenv(&environment_);
#ifdef THALWEG_DETAIL_SETS_SSE_CONTROL
    sse_control_ = _mm_getcsr();
#endif
  }

  void apply_to_this_thread() const {
    std::fesetenv(&environment_);
#ifdef THALWEG_DETAIL_SETS_SSE_CONTROL
    _mm_setcsr(sse_control_);
#endif
  }

 private:
  std::fenv_t environment_{};
#ifdef THALWEG_DETAIL_SETS_SSE_CONTROL
  unsigned sse_control_ = 0;
#endif
};

}  // namespace thalweg::detail
