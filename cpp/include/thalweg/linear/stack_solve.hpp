#pragma once

// The direct solve of a small dense system, without an allocation, a virtual call or a thread.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "thalweg/core/compensated.hpp"
#include "thalweg/direct/small_cholesky.hpp"
#include "thalweg/linear/direct_solution.hpp"
#include "thalweg/operators/symmetry.hpp"

namespace thalweg::detail {

/// Up to this order, a matrix of dynamic size is first tried on the stack too.
inline constexpr Index largest_on_stack = 32;

/// `Matrix` is a square Eigen matrix with direct access.
template <class Matrix>
class StackSystem {
  using Scalar = typename Matrix::Scalar;
  using Real = RealOf<Scalar>;
  static constexpr bool is_fixed = Matrix::SizeAtCompileTime != Eigen::Dynamic;
  static constexpr Index capacity = is_fixed ? Matrix::RowsAtCompileTime : largest_on_stack;
  using Order = std::conditional_t<is_fixed, std::integral_constant<Index, capacity>, Index>;

 public:
  using Factor = SmallCholesky<Scalar, capacity, Order>;

  StackSystem(const Matrix& a, const SolveSettings& settings) : a_(a), settings_(settings) {}

  [[nodiscard]] Order order() const {
    if constexpr (is_fixed) {
      return {};
    } else {
      return a_.rows();
    }
  }

  /// Factorises, solves and recomputes the residual. False if anything is amiss. A matrix of
  /// dynamic size must also be well conditioned, since an Engine would find its null space.
  bool try_solve(const Scalar* b, Scalar* x, SolveReport& report) const {
    Factor factor(order());
    if ((settings_.check && !is_symmetric()) || !factor.factorise(a_)) return false;
    if constexpr (!is_fixed) {
      if (factor.conditioning(a_) != Conditioning::good) return false;
    }
    Vector y;
    for (Index i = 0; i < order(); ++i) y[i] = b[i];
    factor.solve(y);
    for (Index i = 0; i < order(); ++i) x[i] = static_cast<Scalar>(y[i]);
    double rhs_squares = 0;
    double residual_squares = 0;
    for (Index i = 0; i < order(); ++i) {
      rhs_squares += std::norm(Wide(b[i]));
      residual_squares += std::norm(residual<Wide>(i, b, x));
    }
    return accept_direct_solution<Real>(settings_, rhs_squares, residual_squares, report);
  }

  /// For any system of a fixed size, and any outcome.
  THALWEG_DETAIL_COLD void solve_carefully(const Scalar* b, Scalar* x, SolveReport& report) const {
    if (settings_.check) check_values(b);
    Vector r;
    std::copy_n(b, order(), r.data());
    std::fill_n(x, order(), Scalar{0});
    report.residual_norm = norm_of(r);
    report.tolerance = tolerance_for<Real>(settings_, {report.residual_norm, 1});
    report.preconditioner = "cholesky";
    static_cast<Outcome&>(report) = factorise_and_refine(b, x, r, report);
  }

 private:
  using Wide = typename Factor::Wide;
  using Vector = typename Factor::Vector;

  [[nodiscard]] bool is_symmetric() const {
    bool is_exact = true;
    for (Index j = 0; j < order(); ++j) {
      for (Index i = j; i < order(); ++i) is_exact &= a_(i, j) - conjugate(a_(j, i)) == Scalar{0};
    }
    return is_exact || is_symmetric_to_rounding();
  }

  [[nodiscard]] THALWEG_DETAIL_OUT_OF_LINE bool is_symmetric_to_rounding() const {
    for (Index j = 0; j < order(); ++j) {
      for (Index i = j; i < order(); ++i) {
        if (!is_finite_number(a_(i, j)) ||
            compare_mirrored(a_(i, j), a_(j, i), std::real(a_(i, i)), std::real(a_(j, j))) ==
                Symmetry::broken)
          return false;
      }
    }
    return true;
  }

  void check_values(const Scalar* b) const {
    for (Index i = 0; i < order(); ++i)
      if (!is_finite_number(b[i])) reject_non_finite_entry("b", i, -1, b[i]);
    if (is_symmetric_to_rounding()) return;
    reject_dense({"A", !Matrix::IsRowMajor}, DenseView<Scalar>{order(), order(), a_.data()});
  }

  template <class Sum>
  Sum residual(Index i, const Scalar* b, const Scalar* x) const {
    Sum rest(b[i]);
    for (Index j = 0; j < order(); ++j) add_product(rest, -a_(i, j), x[j]);
    return rest;
  }

  /// Free of overflow, and not finite if an entry is not.
  [[nodiscard]] double norm_of(const Vector& v) const {
    double norm = 0;
    for (Index i = 0; i < order(); ++i) norm = std::hypot(norm, std::abs(v[i]));
    return norm;
  }

  Outcome factorise_and_refine(const Scalar* b, Scalar* x, Vector& r, SolveReport& report) const {
    if (!(report.residual_norm < infinity)) return outcomes::non_finite_rhs;
    if (report.residual_norm <= report.tolerance) return succeed(report);
    Index negative = 0;
    for (Index k = 0; k < a_.size(); ++k) {
      if (!is_finite_number(a_.data()[k])) return outcomes::non_finite_product;
      negative += k % (order() + 1) == 0 && std::real(a_.data()[k]) < 0 ? 1 : 0;
    }
    if (negative == order()) return outcomes::negative_diagonal;
    if (negative > 0) return outcomes::negative_diagonal_entry;
    // Refinement under a slightly raised diagonal solves a semidefinite system (Riley, Math. Tables
    // Aids Comput. 9, 1955).
    constexpr double least_boost = std::is_same_v<Real, float> ? 1e-5 : 1e-10;
    Factor factor(order());
    for (const double boost : {0.0, least_boost, most_boost_for_rounding<Real>}) {
      if (factor.factorise(a_, boost)) return refine(factor, boost > 0, b, x, r, report);
    }
    return outcomes::failed_factorisation;
  }

  /// Iterative refinement (Wilkinson, 1963). On failure, x is the point with the least residual.
  Outcome refine(const Factor& factor, bool is_singular, const Scalar* b, Scalar* x, Vector& r,
                 SolveReport& report) const {
    const double rhs_norm = report.residual_norm;
    std::array<Scalar, capacity> trial{};
    for (double last_change = infinity;;) {
      factor.solve(r);
      ++report.iterations;
      const double change = add_correction(r, trial.data());
      for (Index i = 0; i < order(); ++i)
        r[i] = residual<ExtendedSum<Scalar>>(i, b, trial.data()).rounded();
      const double norm = norm_of(r);
      if (!(norm < infinity)) return outcomes::non_finite_product;
      const CorrectionTrend trend = classify_correction<Real>(change, last_change, 1);
      const bool has_settled = trend == CorrectionTrend::negligible &&
                               (norm < rhs_norm || (!is_singular && is_smaller_when_scaled(r, b)));
      const bool is_accurate = has_settled && !has_tolerance(settings_);
      if (norm < report.residual_norm || is_accurate) {
        std::copy_n(trial.data(), order(), x);
        report.residual_norm = norm;
      }
      if (norm <= report.tolerance) return succeed(report);
      if (is_accurate) return report.criterion = SolveCriterion::rounding, outcomes::refined;
      if (trend != CorrectionTrend::shrinking) {
        if (has_settled) return outcomes::residual_stalled;
        return is_singular ? outcomes::inconsistent : outcomes::untrusted;
      }
      last_change = change;
    }
  }

  /// In the units that give A a unit diagonal. In the caller's, the rounding of a row in large
  /// units may exceed all of b.
  [[nodiscard]] bool is_smaller_when_scaled(const Vector& r, const Scalar* b) const {
    std::array<double, 2> peaks{};
    for (Index i = 0; i < order(); ++i) {
      const double root = std::sqrt(double{std::real(a_(i, i))});
      peaks = {std::max(peaks[0], std::abs(r[i]) / root),
               std::max(peaks[1], std::abs(b[i]) / root)};
    }
    return peaks[0] < peaks[1];
  }

  /// x += d. Returns the relative change.
  double add_correction(const Vector& d, Scalar* x) const {
    RelativeChange change;
    for (Index i = 0; i < order(); ++i) {
      x[i] = static_cast<Scalar>(Wide(x[i]) + d[i]);
      change.add(std::abs(d[i]), std::abs(x[i]), std::sqrt(std::real(a_(i, i))));
    }
    return change.value();
  }

  static Outcome succeed(SolveReport& report) {
    report.criterion = SolveCriterion::residual;
    return outcomes::solved;
  }

  const Matrix& a_;
  const SolveSettings& settings_;
};

}  // namespace thalweg::detail
