#pragma once

// The errors that the norm of a residual cannot show.

#include <algorithm>

#include "thalweg/kernels/batches.hpp"
#include "thalweg/linear/structure.hpp"

namespace thalweg::detail {

/// A few large rows can dominate ||b||, and a weakly coupled component can be far off with next to
/// no residual. So can collinear unknowns. This measures the numbers that row_group_excess,
/// component_excess and collinear_excess judge, for `Width` systems at once.
template <class Real, Index Width = 1>
class HiddenError {
 public:
  /// It finds nothing until expect() has been called.
  HiddenError(const Operator<Real>& a, const Structure<Real>& structure)
      : a_(a), structure_(structure) {}

  /// Takes the right-hand sides, as multiples of `units`, and the tolerances relative to them.
  void expect(const Real* b, const LaneSums& units, const LaneSums& rtol) {
    const RowGroups<Real>& groups = structure_.groups();
    is_needed_ =
        groups.count() > 0 || structure_.parts().has_weak_parts || structure_.is_collinear();
    for (Index k = 0; k < Width; ++k) rtol_[k] = std::max(rtol[k], epsilon<Real>);
    if (structure_.is_collinear()) {
      rhs_ = scaled_peaks(b);
      for (Index k = 0; k < Width; ++k) rhs_[k] *= units[k];
    }
    if (groups.count() == 0) return;
    const auto peaks = groups.template peaks<Width>(a_.space(), b, b);
    for (std::size_t at = 0; at < peaks.size(); at += 2 * Width) {
      for (Index k = 0; k < Width; ++k) load_[k] = std::max(load_[k], units[k] * peaks[at + k]);
    }
  }

  /// Whether any measurement has failed, from when on they ask for a margin.
  [[nodiscard]] bool was_found() const { return margin_ > 0; }

  /// The largest of the ratios, for a residual that is a multiple of `units`.
  LaneSums excess(const Real* r, const LaneSums& units, const Real* x) {
    LaneSums worst{};
    if (!is_needed_) return worst;
    if (structure_.groups().count() > 0) measure_groups(r, units, x, worst);
    if (structure_.parts().has_weak_parts) measure_components(r, units, x, worst);
    if (structure_.is_collinear()) measure_collinear(r, units, worst);
    if (const double most = *std::max_element(worst.begin(), worst.end()); most > 1 && !was_found())
      margin_ = std::min(most, widest_margin);
    return worst;
  }

  /// How far inside the tests a run should end. The worse they first failed, the less they are
  /// trusted.
  [[nodiscard]] double margin() const { return margin_; }

 private:
  /// With this, a run ends as accurate as one in which nothing was hidden.
  static constexpr double widest_margin = 30;

  void measure_groups(const Real* r, const LaneSums& units, const Real* x, LaneSums& worst) const {
    const auto peaks = structure_.groups().template peaks<Width>(a_.space(), r, x);
    for (std::size_t at = 0; at < peaks.size(); at += 2 * Width) {
      for (Index k = 0; k < Width; ++k)
        worst[k] =
            std::max(worst[k], row_group_excess<Real>(units[k] * peaks[at + k],
                                                      peaks[at + Width + k], load_[k], rtol_[k]));
    }
  }

  void measure_components(const Real* r, const LaneSums& units, const Real* x,
                          LaneSums& worst) const {
    const FloatingParts& parts = structure_.parts();
    LaneSums shifts = parts.largest_shift(a_.space(), r, Width * parts.reals);
    if (parts.reals > 1) shifts[0] = std::max(shifts[0], shifts[1]);
    const LaneSums sizes = Width == 1 ? LaneSums{a_.space().largest(max_abs(a_.size(), x))}
                                      : batch_max_abs(a_.size(), x);
    for (Index k = 0; k < Width; ++k)
      worst[k] = std::max(worst[k], component_excess(units[k] * shifts[k], sizes[k], rtol_[k]));
  }

  void measure_collinear(const Real* r, const LaneSums& units, LaneSums& worst) const {
    const LaneSums sizes = scaled_peaks(r);
    for (Index k = 0; k < Width; ++k)
      worst[k] = std::max(worst[k], collinear_excess<Real>(units[k] * sizes[k], rhs_[k], rtol_[k]));
  }

  /// The largest |v_i| / sqrt(A_ii).
  LaneSums scaled_peaks(const Real* v) const {
    const Real* diagonal = diagonal_of(a_);
    LaneSums peaks{};
    for (Index i = 0; i < a_.size(); ++i) {
      const double weight = diagonal[i] > 0 ? 1 / std::sqrt(double{diagonal[i]}) : 0;
      for (Index k = 0; k < Width; ++k)
        peaks[k] = std::max(peaks[k], weight * std::abs(v[Width * i + k]));
    }
    return peaks;
  }

  const Operator<Real>& a_;
  const Structure<Real>& structure_;
  LaneSums rtol_{};
  LaneSums load_{};  ///< The largest |b_i| / A_ii.
  LaneSums rhs_{};   ///< The largest |b_i| / sqrt(A_ii).
  double margin_ = 0;
  bool is_needed_ = false;
};

}  // namespace thalweg::detail
