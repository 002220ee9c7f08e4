#pragma once

// The errors that the norm of a residual cannot show.

#include <algorithm>
#include <array>
#include <cmath>

#include "thalweg/kernels/batches.hpp"
#include "thalweg/linear/structure.hpp"

namespace thalweg::detail {

/// A few large rows can own ||b||, and an island can be far off with next to no residual. So two
/// more things must be small beside x: in each group of rows, the residual divided by the diagonal;
/// and the shift that any island still has to make. It serves `Width` systems at once.
template <class Real, Index Width = 1>
class HiddenError {
 public:
  /// It finds nothing until expect() has been called.
  HiddenError(const Operator<Real>& a, const Structure<Real>& structure)
      : a_(a), structure_(structure) {}

  /// Takes the right-hand sides, as multiples of `units`, and the tolerances relative to them.
  void expect(const Real* b, const LaneSums& units, const LaneSums& rtol) {
    const RowGroups<Real>& groups = structure_.groups();
    is_needed_ = groups.count() > 0 || structure_.parts().has_weak_parts;
    for (Index k = 0; k < Width; ++k) rtol_[k] = std::max(rtol[k], epsilon<Real>);
    if (groups.count() == 0) return;
    for (const auto& group : groups.template peaks<Width>(a_.space(), b, b)) {
      for (Index k = 0; k < Width; ++k) load_[k] = std::max(load_[k], units[k] * group.step[k]);
    }
  }

  /// Whether any measurement has failed, from when on they ask for a margin.
  [[nodiscard]] bool was_found() const { return margin_ > 0; }

  /// How many times too large it is, for a residual that is a multiple of `units`.
  LaneSums excess(const Real* r, const LaneSums& units, const Real* x) {
    LaneSums worst{};
    if (!is_needed_) return worst;
    if (structure_.groups().count() > 0) measure_groups(r, units, x, worst);
    if (structure_.parts().has_weak_parts) measure_islands(r, units, x, worst);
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
  /// A tolerance this loose asks for no accuracy in x.
  static constexpr double loosest = 0.1;

  void measure_groups(const Real* r, const LaneSums& units, const Real* x, LaneSums& worst) const {
    const auto peaks = structure_.groups().template peaks<Width>(a_.space(), r, x);
    for (const auto& group : peaks) {
      for (Index k = 0; k < Width; ++k) {
        if (group.step[k] == 0 || rtol_[k] >= loosest) continue;
        // A group whose x has decayed to nothing need not be resolved.
        const double allowed =
            std::max(rtol_[k] * std::min(group.x[k], load_[k]),
                     epsilon<Real> * load_[k] / RowGroups<Real>::harmless_spread);
        // A group may lack a quarter of the digits that the residual has, and at most two.
        const double slack =
            std::min(RowGroups<Real>::harmless_spread, 1 / std::sqrt(std::sqrt(rtol_[k])));
        worst[k] = std::max(worst[k], units[k] * group.step[k] / (slack * allowed));
      }
    }
  }

  /// An island may lack a quarter of the digits that the residual has. Its error can be tens of
  /// times its shift, which supposes that the shore stays put.
  void measure_islands(const Real* r, const LaneSums& units, const Real* x, LaneSums& worst) const {
    const FloatingParts& parts = structure_.parts();
    LaneSums shifts = parts.largest_shift(a_.space(), r, Width * parts.reals);
    if (parts.reals > 1) shifts[0] = std::max(shifts[0], shifts[1]);
    const LaneSums sizes = Width == 1 ? LaneSums{a_.space().largest(max_abs(a_.size(), x))}
                                      : batch_max_abs(a_.size(), x);
    for (Index k = 0; k < Width; ++k) {
      if (shifts[k] > 0 && rtol_[k] < loosest)
        worst[k] = std::max(worst[k], units[k] * shifts[k] / (std::pow(rtol_[k], 0.75) * sizes[k]));
    }
  }

  const Operator<Real>& a_;
  const Structure<Real>& structure_;
  LaneSums rtol_{};
  LaneSums load_{};  ///< The largest |b_i| / A_ii.
  double margin_ = 0;
  bool is_needed_ = false;
};

}  // namespace thalweg::detail
