#pragma once

// The Jacobian by differences, with a step for each variable.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "thalweg/core/bounds.hpp"
#include "thalweg/core/function_ref.hpp"
#include "thalweg/derivatives/reach.hpp"
#include "thalweg/derivatives/stencil.hpp"
#include "thalweg/derivatives/step_search.hpp"
#include "thalweg/kernels/csr.hpp"
#include "thalweg/kernels/fixed_size.hpp"

namespace thalweg::detail {

/// Columns that share no row can be found from one evaluation (Curtis, Powell and Reid, J. Inst.
/// Math. Appl. 13, 1974). Gives each column the first group that none of its neighbours has.
template <class Groups>
void group_columns(const CsrView<double>& by_rows, const CsrView<double>& by_columns,
                   Groups& groups) {
  Buffer<Index> taken_for(by_columns.rows + 1, -1);
  for (Index j = 0; j < by_columns.rows; ++j) {
    by_columns.for_each_in_row(j, [&](Index i, double) {
      for (Index k = by_rows.offsets[i]; by_rows.columns[k] < j; ++k)
        taken_for[groups[by_rows.columns[k]]] = j;
    });
    groups[j] = std::find_if(taken_for.begin(), taken_for.end(), [&](Index k) { return k != j; }) -
                taken_for.begin();
    allow_interrupt(by_columns.length(j));
  }
}

/// A step first assumes that the residuals are good to rounding, and bend over the variable's own
/// size. One difference along all variables at once tests that. Where it fails, a StepSearch
/// measures the noise and the curvature.
///
/// Entries are written through jacobian.for_each_in_column(). Functions return false once a limit
/// forbids a call.
template <int M, int N, class Jacobian, bool MayLimitMoves, bool MayAnnounce>
class JacobianDifferences {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;

 public:
  using Evaluate = FunctionRef<bool(const Vector& x, Residuals& r)>;

  /// Where the Jacobian is taken. `precision` is the rounding unit of r.
  struct Place {
    const Vector& x;
    const Residuals& r;
    double precision;
    Evaluate evaluate;
    /// If set, is told of points that `evaluate` will be given next, in order. Returns whether it
    /// can take more.
    FunctionRef<bool(const Vector& x)> announce = {};
  };

  /// The pointers and the Jacobian are borrowed.
  JacobianDifferences(Index n, Differences scheme, const Bounds<Vector>* box, const Vector* x_scale,
                      Reach<double> reach, Jacobian& jacobian)
      : scheme_(scheme), box_(box), x_scale_(x_scale), reach_(reach), jacobian_(jacobian) {
    variables_.resize(n);
    groups_.setLinSpaced(n, 0, n - 1);
  }

  void use_pattern(const CsrView<double>& by_rows, const CsrView<double>& by_columns) {
    group_columns(by_rows, by_columns, groups_);
    has_groups_ = true;
  }

  [[nodiscard]] Reach<double> reach() const { return {MayLimitMoves ? reach_.max_move : infinity}; }

  /// The values that variable j may take in a sample around x.
  [[nodiscard]] Interval range_of(const Vector& x, Index j) const {
    return reach().within(interval_of(box_, j), x[j]);
  }

  /// The norm of the noise in the residuals: what rounding must cause, or more if that was seen.
  [[nodiscard]] double noise() const { return std::max(precision_, measured_precision_) * scale_; }
  [[nodiscard]] double measured_noise() const { return measured_precision_ * scale_; }

  /// The error of a column, as a share of its norm.
  [[nodiscard]] double error(Index j) const {
    const Variable& v = variables_[j];
    const double forward = v.tuned_step > 0 ? v.tuned_error : 2 * noise() / (v.forward * v.norm);
    return is_central() ? std::min(forward, std::pow(forward, 4.0 / 3)) : forward;
  }

  /// How far variable j may move for a central difference, which its column asks for.
  [[nodiscard]] double central_step(Index j) const {
    const Variable& v = variables_[j];
    const double error = v.tuned_step > 0 ? v.tuned_error : std::sqrt(precision_);
    return v.forward / std::cbrt(std::max({error, std::sqrt(measured_precision_), 1e-8}));
  }

  /// False if some column was found to have no good step, as at a kink.
  [[nodiscard]] bool is_smooth() const {
    return std::none_of(variables_.begin(), variables_.end(),
                        [](const Variable& v) { return v.tuned_step > 0 && v.tuned_error > 1e-2; });
  }

  /// The residual that the last check found furthest from what the Jacobian predicts, or -1.
  [[nodiscard]] Index worst_row() const { return worst_row_; }

  THALWEG_DETAIL_OUT_OF_LINE bool compute(const Place& at) {
    constexpr int most_passes = 3;
    constexpr double much_longer = 30;
    precision_ = at.precision;
    residual_ = std::sqrt(dot(size_of(at.r), at.r.data(), at.r.data()));
    for (Index j = 0; j < at.x.size(); ++j) variables_[j].move_to(at.x[j]);
    measure_scale(at);
    for (Index j = 0; j < at.x.size(); ++j) choose_step(j, at.x[j]);
    for (int pass = 1;; ++pass) {
      if (!sample_due_columns(at, is_central(), [&](Index j) { write_column(at, j); }))
        return false;
      // Until the columns have been checked, they say nothing of the size of the residuals' terms.
      if (has_checked_) measure_scale(at);
      bool is_any_due = false;
      for (Index j = 0; j < at.x.size(); ++j) {
        Variable& v = variables_[j];
        if (!std::exchange(v.is_due, false) || pass == most_passes) continue;
        if (!std::isfinite(v.norm)) {
          v.is_due = !std::exchange(v.is_one_sided, true);
          v.step = -v.step;
        } else if (v.norm > 0 && forward_step(j, at.x[j]) > much_longer * v.forward) {
          choose_step(j, at.x[j]);
        }
        is_any_due = is_any_due || v.is_due;
      }
      if (!is_any_due) break;
    }
    bool has_changed = false;
    return has_checked_ || check(at, false, has_changed);
  }

  /// Tests the Jacobian, and measures the columns that may be to blame. If it `is_final`, a column
  /// of zeros is measured too, since its step may have been lost in rounding.
  THALWEG_DETAIL_OUT_OF_LINE bool check(const Place& at, bool is_final, bool& has_changed) {
    // A poor column costs a few iterations, but at the end it would shift the fit.
    const double tolerable = is_final ? 2e-4 : 1e-3;
    Residuals& mismatch = samples_[0];
    if (!measure_mismatch(at)) return false;
    has_checked_ = true;
    for (Index j = 0; j < at.x.size(); ++j) {
      Variable& v = variables_[j];
      double squares = 0;
      jacobian_.for_each_in_column(
          j, [&](Index i, double /*entry*/) { squares += square(mismatch[i]); });
      const double allowed =
          std::max(tolerable, v.tuned_step > 0 ? 8 * std::min(v.tuned_error, 1e-3) : 0);
      const bool is_lost = v.norm == 0 && is_final && !v.is_flat;
      const Interval range = range_of(at.x, j);
      v.is_due = range.length() > 0 &&
                 (is_lost ||
                  (v.norm != 0 &&
                   !(std::sqrt(squares) <= allowed * v.norm * std::abs(shifted_[j] - at.x[j]))));
      has_changed = has_changed || v.is_due;
      if (!v.is_due) continue;
      const double size = std::max(std::abs(at.x[j]), v.forward);
      const double longest = (is_final ? 1e60 : 1) * std::max(size, v.largest > 0 ? v.largest : 1);
      v.search = {v.forward, least_roundings * epsilon<double> * (at.x[j] != 0 ? size : 1e-60),
                  std::min(longest, room_around(at.x[j], range)) / 4};
    }
    if (has_changed && !search_steps(at, has_changed)) return false;
    measure_scale(at);
    return true;
  }

 private:
  static constexpr double least_roundings = 8;

  struct Variable {
    double largest = 0;  ///< Of |x| so far.
    double norm = 0;     ///< Of the column.
    double forward = 0;  ///< The step for a forward difference.
    double step = 0;     ///< The one in use.
    // What a search found, which holds while x stays of the same size:
    double tuned_step = 0;
    double tuned_error = 0;
    double tuned_at = 0;
    StepSearch search;
    bool is_due = false;
    bool is_one_sided = false;
    bool is_flat = false;  ///< No step has an effect, at the present x.

    void move_to(double x) {
      constexpr double same_size = 8;
      largest = std::max(largest, std::abs(x));
      is_flat = false;
      if (!std::isfinite(norm)) norm = 0;
      const double length = tuned_step / std::max(tuned_error, 1e-8);
      const bool has_left =
          std::abs(x) > same_size * tuned_at || same_size * std::abs(x) < tuned_at;
      if (has_left && std::abs(std::abs(x) - tuned_at) > 1e-3 * length) tuned_step = 0;
    }
  };

  [[nodiscard]] bool is_central() const { return scheme_ == Differences::central; }

  /// The size of the terms that make up the residuals. A variable that bends them over less than
  /// its size has an offset, as a date has, and only that length counts.
  void measure_scale(const Place& at) {
    scale_ = residual_;
    for (Index j = 0; has_checked_ && j < at.x.size(); ++j) {
      const Variable& v = variables_[j];
      double size = std::abs(at.x[j]);
      if (x_scale_ != nullptr) size = std::min(size, (*x_scale_)[j]);
      if (v.tuned_step > 0 && v.tuned_step < std::sqrt(precision_) * size / 8)
        size = std::min(size, v.tuned_step / v.tuned_error);
      if (v.norm < infinity) scale_ = std::max(scale_, v.norm * size);
    }
  }

  /// h = sqrt(noise length / |column|) balances the two errors, if the column bends over `length`.
  /// That is |x|, but near 0 it is the move that would change the residuals by a few percent.
  [[nodiscard]] double forward_step(Index j, double x) const {
    constexpr double least_effect = 0.03;
    const Variable& v = variables_[j];
    if (v.tuned_step > 0) return v.tuned_step;
    const double root = std::sqrt(std::max(precision_, measured_precision_));
    if (x_scale_ != nullptr) return root * (*x_scale_)[j];
    const double usual = v.largest > 0 ? v.largest : 1;
    if (!(v.norm > 0 && scale_ > 0)) return root * usual;
    const double reach = scale_ / v.norm;
    const double length = std::max(std::abs(x), std::min(least_effect * reach, usual));
    return std::min(root * std::sqrt(std::max(reach, length) * length), std::sqrt(root) * length);
  }

  void choose_step(Index j, double x) {
    Variable& v = variables_[j];
    v.forward = std::max(forward_step(j, x), least_roundings * epsilon<double> * std::abs(x));
    v.step = is_central() ? central_step(j) : v.forward;
    v.is_one_sided = false;
    v.is_due = true;
  }

  /// The two values that variable j takes.
  [[nodiscard]] std::array<double, 2> places(const Vector& x, Index j) const {
    const Interval allowed = range_of(x, j);
    const Variable& v = variables_[j];
    const auto [a, b] = Stencil::within(allowed, x[j], v.step, !v.is_one_sided);
    return {x[j] + a, std::clamp(x[j] + b, allowed.lower, allowed.upper)};
  }

  [[nodiscard]] Stencil stencil_of(const Vector& x, Index j, bool has_two) const {
    const auto [a, b] = places(x, j);
    return {a - x[j], has_two && a != b ? b - x[j] : 0};
  }

  template <class Visit>
  THALWEG_DETAIL_INLINE void for_each_due_column(Index group, const Visit& visit) {
    for (Index j = has_groups_ ? 0 : group; j < (has_groups_ ? groups_.size() : group + 1); ++j) {
      if (groups_[j] == group && variables_[j].is_due) visit(j);
    }
  }

  /// Calls visit(side) with `shifted_` at each point that the group needs, until that returns
  /// false.
  template <class Visit>
  THALWEG_DETAIL_INLINE bool for_each_point(const Place& at, Index group, const Visit& visit) {
    for (int side = 0; side < (has_two_ ? 2 : 1); ++side) {
      bool has_moved = false;
      for_each_due_column(group, [&](Index j) {
        shifted_[j] = places(at.x, j)[side];
        has_moved = has_moved || shifted_[j] != at.x[j];
      });
      if (has_moved && !visit(side)) return false;
    }
    return true;
  }

  /// Announces the points of as many groups as are taken. Returns the first group that is left.
  Index announce_groups(const Place& at, Index group, Index count) {
    for (bool has_room = true; has_room && group < count; ++group) {
      for_each_point(at, group, [&](int /*side*/) {
        has_room = at.announce(shifted_);
        return true;
      });
      shifted_ = at.x;
    }
    return group;
  }

  /// Calls use(j) for each column that is due, while `samples_` has its rows.
  bool sample_due_columns(const Place& at, bool takes_two, FunctionRef<void(Index)> use) {
    shifted_ = at.x;
    has_two_ = takes_two;
    [[maybe_unused]] Index announced = 0;
    for (Index group = 0, count = groups_.maxCoeff() + 1; group < count; ++group) {
      if constexpr (MayAnnounce) {
        if (at.announce && group == announced) announced = announce_groups(at, group, count);
      }
      const auto sample = [&](int side) { return at.evaluate(shifted_, samples_[side]); };
      if (!for_each_point(at, group, sample)) return false;
      for_each_due_column(group, [&](Index j) {
        shifted_[j] = at.x[j];
        use(j);
      });
    }
    return true;
  }

  void write_column(const Place& at, Index j) {
    const Stencil stencil = stencil_of(at.x, j, has_two_);
    const std::array weights = stencil.slope_weights();
    double squares = 0;
    jacobian_.for_each_in_column(j, [&](Index i, double& entry) {
      entry = stencil.a != 0 ? weights[0] * (samples_[0][i] - at.r[i]) : 0;
      if (stencil.a != 0 && stencil.b != 0) entry += weights[1] * (samples_[1][i] - at.r[i]);
      squares += square(entry);
    });
    variables_[j].norm = std::sqrt(squares);
  }

  /// samples_[0] = r(x + p) - r - Jp. The variables have about equal effects in p, so that the
  /// error of each column counts alike, and move the other way than for their own differences.
  bool measure_mismatch(const Place& at) {
    constexpr double most_stretch = 16;
    double least = infinity;
    double most = 0;
    for (const Variable& v : variables_) {
      if (!(v.norm > 0 && v.norm < infinity)) continue;
      least = std::min(least, v.norm * v.forward);
      most = std::max(most, v.norm * v.forward);
    }
    const double effect = std::clamp(most_stretch * least, 1e-2 * most, most);
    shifted_ = at.x;
    for (Index j = 0; j < at.x.size(); ++j) {
      const Variable& v = variables_[j];
      const double stretch = v.tuned_step > 0 ? 1 : most_stretch;
      const double step = v.norm > 0 ? std::min(effect / v.norm, stretch * v.forward) : v.forward;
      const double move =
          std::copysign(std::max(0.9 * uneven_share(j + 1) * step,
                                 least_roundings * epsilon<double> * std::abs(at.x[j])),
                        v.is_one_sided ? v.step : -1);
      shifted_[j] += Stencil::within(range_of(at.x, j), at.x[j], move, false).a;
    }
    Residuals& mismatch = samples_[0];
    if (!at.evaluate(shifted_, mismatch)) return false;
    samples_[1].resize(at.r.size());
    double* terms = samples_[1].data();
    for (Index i = 0; i < at.r.size(); ++i) terms[i] = std::abs(mismatch[i] -= at.r[i]);
    for (Index j = 0; j < at.x.size(); ++j) {
      jacobian_.for_each_in_column(j, [&](Index i, double entry) {
        mismatch[i] -= entry * (shifted_[j] - at.x[j]);
        terms[i] += std::abs(entry * (shifted_[j] - at.x[j]));
      });
    }
    worst_row_ = -1;
    double worst = 0;
    for (Index i = 0; has_groups_ && i < at.r.size(); ++i) {
      const double size = std::abs(mismatch[i]);
      if (size > 1e-4 * terms[i] && size > worst) worst = size, worst_row_ = i;
    }
    return true;
  }

  /// Runs the searches of the columns that are due. Each keeps the entries of its best step.
  /// `has_changed` is left set only if some column is not 0.
  THALWEG_DETAIL_COLD bool search_steps(const Place& at, bool& has_changed) {
    has_changed = false;
    double seen_noise = 0;
    const auto take_sample = [&](Index j) {
      Variable& v = variables_[j];
      const Stencil stencil = stencil_of(at.x, j, true);
      double first = 0;
      double second = 0;
      jacobian_.for_each_in_column(j, [&](Index i, double /*entry*/) {
        const double ahead = samples_[0][i] - at.r[i];
        const double other = samples_[1][i] - at.r[i];
        first += square(stencil.slope(ahead, other) * stencil.a);
        second += square(stencil.curvature(ahead, other) * stencil.a * stencil.a);
      });
      first = std::sqrt(first);
      if (!(first < infinity) && !v.is_one_sided && stencil.is_centred()) {
        // It is undefined on one side, so the same step is tried on the other.
        v.is_one_sided = true;
        bool is_ahead = true;
        jacobian_.for_each_in_column(
            j, [&](Index i, double /*entry*/) { is_ahead &= std::isfinite(samples_[0][i]); });
        v.step = is_ahead ? stencil.a : stencil.b;
        return;
      }
      if (v.search.take(first, std::sqrt(second), first > 1e-3 * residual_)) write_column(at, j);
      if (v.search.step() > 0) return aim_search(v, at.x[j]);
      v.is_due = false;
      v.is_flat = v.search.is_flat();
      if (v.is_flat) {
        has_changed = has_changed || v.norm != 0;
        jacobian_.for_each_in_column(j, [](Index /*i*/, double& entry) { entry = 0; });
        v.norm = v.tuned_step = 0;
      } else if (v.search.best_step() > 0) {
        has_changed = true;
        v.forward = v.tuned_step = v.search.best_step();
        v.tuned_error = v.search.error();
        v.tuned_at = std::abs(at.x[j]);
        if (v.tuned_error < 1e-2) seen_noise = std::max(seen_noise, v.search.noise());
      }
      v.step = std::copysign(v.forward, v.step);
    };
    for (Index j = 0; j < at.x.size(); ++j) {
      if (variables_[j].is_due) aim_search(variables_[j], at.x[j]);
    }
    const auto is_due = [](const Variable& v) { return v.is_due; };
    while (std::any_of(variables_.begin(), variables_.end(), is_due)) {
      if (!sample_due_columns(at, true, take_sample)) return false;
    }
    measure_scale(at);
    if (seen_noise > 4 * noise()) measured_precision_ = std::min(seen_noise / scale_, 1e-4);
    // Forward differences would keep fewer than five digits.
    if (measured_precision_ > 1e-10 && scheme_ == Differences::automatic)
      scheme_ = Differences::central;
    return true;
  }

  /// A step that is longer than x goes away from 0, where many models end.
  static void aim_search(Variable& v, double x) {
    const double step = v.search.step();
    const bool is_long = x != 0 && step > std::abs(x) / 2;
    v.step = std::copysign(step, v.is_one_sided ? v.step : is_long ? x : 1);
    v.is_one_sided = v.is_one_sided || is_long;
  }

  struct Variables : std::array<Variable, std::max(N, 1)> {
    void resize(Index /*n*/) {}
  };

  Differences scheme_;
  const Bounds<Vector>* box_;
  const Vector* x_scale_;
  Reach<double> reach_;
  Jacobian& jacobian_;
  std::conditional_t<(N < 0), std::vector<Variable>, Variables> variables_;
  Eigen::Matrix<Index, N, 1> groups_;
  Vector shifted_;
  std::array<Residuals, 2> samples_;
  double precision_ = epsilon<double>;
  double measured_precision_ = 0;
  double residual_ = 0;  ///< |r|
  double scale_ = 0;
  Index worst_row_ = -1;
  bool has_groups_ = false;
  bool has_checked_ = false;
  bool has_two_ = false;  ///< Whether both of `samples_` are in use.
};

}  // namespace thalweg::detail
