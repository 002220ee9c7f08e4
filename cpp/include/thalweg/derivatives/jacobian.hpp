#pragma once

// The Jacobian by differences, with a step for each variable.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "thalweg/core/bounds.hpp"

#include "thalweg/derivatives/stencil.hpp"
#include "thalweg/kernels/csr.hpp"
#include "thalweg/kernels/vectors.hpp"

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

/// A step is a fixed share of its variable's size. That is |x|, unless the columns show that it
/// would be lost in the rounding of the residuals, or that they are not linear over it.
template <int M, int N>
class JacobianDifferences {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;

 public:
  JacobianDifferences(Index n, bool is_central, const Bounds<Vector>* box, const Vector* x_scale)
      : is_central_(is_central), box_(box) {
    variables_.resize(n);
    for (Index j = 0; x_scale != nullptr && j < n; ++j)
      variables_[j].least = variables_[j].most = (*x_scale)[j];
    groups_.setLinSpaced(n, 0, n - 1);
  }

  void use_pattern(const CsrView<double>& by_rows, const CsrView<double>& by_columns) {
    group_columns(by_rows, by_columns, groups_);
    has_groups_ = true;
  }

  /// False if they are so already.
  bool make_central() { return !std::exchange(is_central_, true); }

  /// `r` is the residual at x, and `precision` its rounding unit. Entries are written through
  /// jacobian.for_each_in_column(). evaluate(x, r) returns false once a limit forbids the call.
  template <class Evaluate, class Jacobian>
  bool compute(const Vector& x, const Residuals& r, double precision, const Evaluate& evaluate,
               Jacobian& jacobian) {
    constexpr int most_passes = 6;
    const double share = is_central_ ? std::cbrt(precision) : std::sqrt(precision);
    for (Index j = 0; j < x.size(); ++j) variables_[j].choose_step(x[j], share);
    shifted_ = x;
    const double residual = std::sqrt(dot(r.size(), r.data(), r.data()));
    for (int pass = 1;; ++pass) {
      if (!sample_due_columns(x, r, evaluate, jacobian)) return false;
      // The size of the terms that make up the residuals, from the columns that are known to be
      // linear
      // over their steps.
      double scale = residual;
      for (Index j = 0; j < x.size(); ++j) {
        const double effect = variables_[j].norm * std::min(std::abs(x[j]), variables_[j].most);
        if (variables_[j].is_trusted(effect, residual)) scale = std::max(scale, effect);
      }
      bool is_any_due = false;
      for (Index j = 0; j < x.size(); ++j) {
        variables_[j].review(x[j], share, residual, scale);
        is_any_due = is_any_due || variables_[j].is_due;
      }
      if (!is_any_due || pass == most_passes) break;
    }

    return true;
  }

 private:
  struct Variable {
    enum class Test : std::uint8_t { none, linearity, effect, backwards };

    /// Residuals that change by this share of their scale over a variable's size leave its column
    /// with six digits.
    static constexpr double least_effect = 0.03;
    /// A variable whose size changes the residuals this many times over may have a large offset, as
    /// a date has. Its column is then compared with that of a shorter step.
    static constexpr double offset_effect = 1e4;
    static constexpr double shorter = 64;
    static constexpr double tolerable_change = 1e-4;
    /// A step with no effect is lengthened once, in case the function rounds x to single precision.
    static constexpr double longer = 1e4;
    static constexpr double least_roundings = 8;

    double least = 0;  ///< These two limit the size.
    double most = infinity;
    double stretch = 1;
    double step = 0;
    double norm = 0;    ///< Of the column.
    double change = 0;  ///< The norm of its difference from the one before.
    Test test = Test::none;
    bool is_due = true;
    bool has_tested_linearity = false;
    bool has_tested_effect = false;

    [[nodiscard]] double size(double x) const {
      const double own = std::min(std::max(std::abs(x), least), most);
      return own > 0 ? own : 1;
    }

    [[nodiscard]] bool is_trusted(double effect, double residual) const {
      return effect <= offset_effect * residual ||
             (has_tested_linearity && test != Test::linearity);
    }

    void choose_step(double x, double share, Test next = Test::none) {
      const double wanted = next == Test::linearity ? step / shorter : stretch * share * size(x);
      step = std::max(wanted, least_roundings * epsilon<double> * std::abs(x));
      if (next == Test::backwards) step = -step;
      test = next;
      is_due = true;
    }

    /// Decides whether the column must be sampled again.
    void review(double x, double share, double residual, double scale) {
      if (!std::exchange(is_due, false)) return;
      if (!std::isfinite(norm))
        return test == Test::backwards ? void() : choose_step(x, share, Test::backwards);
      if (test == Test::linearity) {
        test = Test::none;
        if (change <= tolerable_change * norm) return;
        most = shorter * std::abs(step) * std::max(norm / change, 1.0);
        return choose_step(x, share);
      }
      if (test == Test::effect && norm == 0) stretch = 1;
      const double used = size(x);
      const double usual = std::max(1.0, std::abs(x));
      least = std::min(norm > 0 ? least_effect * scale / norm : usual, usual);
      if (test == Test::backwards) return;
      if (size(x) > shorter * used) return choose_step(x, share);
      if (norm == 0 && !std::exchange(has_tested_effect, true)) {
        stretch = std::min(longer, 1 / std::sqrt(share));
        return choose_step(x, share, Test::effect);
      }
      // Tested only once: after the residuals have fallen, this holds for every variable.
      const bool may_be_offset = norm * used > offset_effect * residual;
      if (norm > 0 && !std::exchange(has_tested_linearity, true) && may_be_offset)
        choose_step(x, share, Test::linearity);
    }
  };

  /// The two values that variable j takes.
  [[nodiscard]] std::array<double, 2> places(const Vector& x, Index j) const {
    const Interval allowed = interval_of(box_, j);
    const Variable& variable = variables_[j];
    const auto [a, b] =
        Stencil::within(allowed, x[j], variable.step, variable.test != Variable::Test::backwards);
    return {x[j] + a, std::clamp(x[j] + b, allowed.lower, allowed.upper)};
  }

  template <class Evaluate, class Jacobian>
  bool sample_due_columns(const Vector& x, const Residuals& r, const Evaluate& evaluate,
                          Jacobian& jacobian) {
    const Index n = x.size();

    for (Index group = 0, count = groups_.maxCoeff() + 1; group < count; ++group) {
      const auto for_each_member = [&](const auto& visit) {
        for (Index j = has_groups_ ? 0 : group; j < (has_groups_ ? n : group + 1); ++j) {
          if (groups_[j] == group && variables_[j].is_due) visit(j);
        }
      };
      for (int side = 0; side < (is_central_ ? 2 : 1); ++side) {
        bool has_moved = false;
        for_each_member([&](Index j) {
          shifted_[j] = places(x, j)[side];
          has_moved = has_moved || shifted_[j] != x[j];
        });
        if (has_moved && !evaluate(shifted_, samples_[side])) return false;
      }
      for_each_member([&](Index j) {
        shifted_[j] = x[j];
        write_column(j, x[j], places(x, j), r, jacobian);
      });
    }
    return true;
  }

  template <class Jacobian>
  void write_column(Index j, double x, std::array<double, 2> at, const Residuals& r,
                    Jacobian& jacobian) {
    const Stencil stencil{at[0] - x, is_central_ && at[0] != at[1] ? at[1] - x : 0};
    const std::array weights = stencil.slope_weights();
    const bool compares = variables_[j].test == Variable::Test::linearity;
    double squares = 0;
    double changes = 0;
    jacobian.for_each_in_column(j, [&](Index i, double& entry) {
      double slope = stencil.a != 0 ? weights[0] * (samples_[0][i] - r[i]) : 0;
      if (stencil.a != 0 && stencil.b != 0) slope += weights[1] * (samples_[1][i] - r[i]);
      // A test leaves the column as it was: its own step is too short to be accurate.
      if (compares) changes += square(slope - entry);
      if (!compares) entry = slope;
      squares += square(slope);
    });
    variables_[j].norm = std::sqrt(squares);
    variables_[j].change = std::sqrt(changes);
  }

  struct Variables : std::array<Variable, std::max(N, 1)> {
    void resize(Index /*n*/) {}
  };

  bool is_central_;
  bool has_groups_ = false;
  const Bounds<Vector>* box_;
  std::conditional_t<(N < 0), std::vector<Variable>, Variables> variables_;
  Eigen::Matrix<Index, N, 1> groups_;
  Vector shifted_;
  std::array<Residuals, 2> samples_;
};

}  // namespace thalweg::detail
