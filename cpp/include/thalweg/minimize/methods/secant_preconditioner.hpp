#pragma once

// The preconditioner that nonlinear CG builds from its own steps.

#include <Eigen/Core>
#include <algorithm>
#include <array>

#include "thalweg/kernels/history.hpp"
#include "thalweg/minimize/methods/quasi_newton.hpp"

namespace thalweg::detail {

/// A preconditioner from the steps of the run, in three vectors: M^-1 = gamma D + sw' + ws', the
/// BFGS update of a diagonal by the last step s that it was shown. The diagonal remembers the
/// earlier ones, as the diagonal of their own BFGS updates of the Hessian.
template <class Problem>
class SecantPreconditioner {
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;

 public:
  explicit SecantPreconditioner(Index n) : n_(n) {
    diagonal_.resize(n);
    pair_.resize(n, 2);
  }

  [[nodiscard]] bool is_identity() const { return gamma_ == 0; }
  void reset() { gamma_ = 0; }

  /// Takes in the last move, unless that showed no curvature.
  bool update(const Iterates<Problem>& iterates) {
    const double sy = iterates.last_move().sy();
    if (!has_curvature(sy, iterates.last_move(), epsilon<Real>)) return false;
    Real* s = pair_.col(0).data();
    Real* y = pair_.col(1).data();
    Real* d = diagonal_.data();
    combine(n_, 1.0, iterates.current().x.data(), -1.0, iterates.previous().x.data(), s);
    combine(n_, 1.0, iterates.current().g.data(), -1.0, iterates.previous().g.data(), y);
    if (is_identity()) diagonal_.setOnes();
    const auto [ydy, sbs] = sum_over(iterates, [=](Index i) {
      return std::array{square(double{y[i]}) * d[i], square(double{s[i]}) / d[i]};
    });
    // An estimate that is too small is slow to mend, so it is only scaled up.
    const double stiffening = is_identity() ? ydy / sy : std::min(1.0, ydy / sy);
    gamma_ = sy / sum_over(iterates, [=, sbs = sbs](Index i) {
               const double old = stiffening / d[i];
               const double kept = old * (1 - square(double{s[i]}) / (d[i] * sbs));
               const double yy = square(double{y[i]});
               d[i] = static_cast<Real>(1 / std::max(kept + yy / sy, least_kept * old));
               return std::array{yy * d[i]};
             })[0];
    if (!(gamma_ > 0 && gamma_ < infinity)) gamma_ = 0;
    weigh(n_, d, y, y);
    combine(n_, 1 / sy, s, -gamma_ / sy, y, y);  // w takes the place of y.
    return !is_identity();
  }

  /// M^-1 g in `z`, or g itself before the first update.
  const Vector& apply(const Iterates<Problem>& iterates, Vector& z) {
    const Vector& g = iterates.current().g;
    if (is_identity()) return g;
    const VectorSet<Real> pair{pair_.data(), n_, 2};
    const std::array factors =
        iterates.space().total(std::array{dot(n_, pair[1], g.data()), dot(n_, pair[0], g.data())});
    weigh(n_, diagonal_.data(), g.data(), z.data());
    mix_columns<Real>(n_, {pair, factors.data(), z.data(), gamma_, z.data()});
    return z;
  }

 private:
  /// An update keeps this share of each diagonal entry, so that cancellation cannot make it vanish.
  static constexpr double least_kept = 1e-3;

  template <class Terms>
  auto sum_over(const Iterates<Problem>& iterates, const Terms& terms) const {
    const EvenParts parts(n_);
    return iterates.space().total(parallel_sum(parts.count(), 8 * n_, [&](Index part) {
      decltype(terms(0)) sums{};
      for (Index i = parts[part]; i < parts[part + 1]; ++i) accumulate(sums, terms(i));
      return sums;
    }));
  }

  typename Problem::Size n_;
  Vector diagonal_;
  Eigen::Array<Real, Vector::RowsAtCompileTime, 2> pair_;
  double gamma_ = 0;
};

}  // namespace thalweg::detail
