#pragma once

// Catches a function that never writes its output, as when a generic one takes it by value.

#include <algorithm>
#include <limits>

#include "thalweg/core/errors.hpp"

namespace thalweg::detail {

/// Marks the output before a call, until one call has passed.
class WriteCheck {
 public:
  template <class Array>
  THALWEG_DETAIL_INLINE void before_call(Array& out) const {
    if (!has_passed_) std::fill_n(out.data(), out.size(), mark<typename Array::Scalar>);
  }

  /// Entries that were not written become 0. Where the function is undefined, it need write none.
  template <class Array>
  THALWEG_DETAIL_INLINE void after_call(Array& out, bool is_defined, const char* name) {
    if (!has_passed_) has_passed_ = verify(out.data(), out.size(), is_defined, name);
  }

 private:
  /// A number that no computation is likely to give, and that changes no sum.
  template <class Real>
  static constexpr Real mark =
      static_cast<Real>(-1.2345678901234567) * std::numeric_limits<Real>::min();

  template <class Real>
  THALWEG_DETAIL_OUT_OF_LINE static bool verify(Real* out, Index n, bool is_defined,
                                                const char* name) {
    Index untouched = 0;
    for (Index i = 0; i < n; ++i) {
      if (out[i] != mark<Real>) continue;
      out[i] = 0;
      ++untouched;
    }
    require(!is_defined || untouched < n || n == 0, "the function did not write ", name,
            "; it must take that by reference, with an &, and set its entries");
    return is_defined;
  }

  bool has_passed_ = false;
};

}  // namespace thalweg::detail
