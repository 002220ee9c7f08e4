#pragma once

// Catches a function that never writes its output. signatures.hpp refuses one that takes it by
// value, but cannot see the parameters of a generic function, or of one inside a std::function.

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

  /// A sparse matrix starts without entries, so it needs no marks.
  template <class Sparse>
  void after_sparse_call(const Sparse& out, const char* name) {
    if (!has_passed_ && out.nonZeros() == 0) reject_unwritten(name);
    has_passed_ = true;
  }

  [[noreturn]] static void reject_unwritten(const char* name) {
    reject("the function did not write ", name,
           "; it must take that by reference, with an &, and set its entries");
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
    if (is_defined && n > 0 && untouched == n) reject_unwritten(name);
    return is_defined;
  }

  bool has_passed_ = false;
};

}  // namespace thalweg::detail
