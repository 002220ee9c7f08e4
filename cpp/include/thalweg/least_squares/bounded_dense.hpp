#pragma once

// Dense linear least squares within bounds.

#include <algorithm>
#include <cmath>
#include <optional>

#include "thalweg/bounded/gram_face.hpp"
#include "thalweg/bounded/orthogonal_face.hpp"
#include "thalweg/direct/dense_factor.hpp"
#include "thalweg/least_squares/bounded_residual.hpp"
#include "thalweg/least_squares/design.hpp"

namespace thalweg::detail {

/// A by columns, with A'A + damp^2 I where that repays itself. Threads may share it.
template <class Real>
class DenseColumns : Pinned {
 public:
  /// Whether it fits in memory with an orthogonal basis.
  static bool fits(const Design& a, double damp) {
    const auto n = static_cast<double>(a.cols());
    const auto m = static_cast<double>(OrthogonalFace<Real>::height(a.rows(), a.cols(), damp));
    return fits_in_memory(8 * (m * n + (m + 3 * std::min(m, n)) * std::min(m, n)));
  }

  /// For `count` right-hand sides.
  DenseColumns(const StoredDesign& a, double damp, Index count)
      : m(a.rows()), n(a.cols()), values(m * n), norms(n, 1.0) {
    a.write_rows(norms.data(), 0, m, values.data());
    for (Index j = 0; j < n; ++j)
      norms[j] = std::sqrt(dot(m, &values[j * m], &values[j * m]) + square(damp));
    require(max_abs(n, norms.data()) < infinity, "A is too large to be squared");
    // At most m variables are free, and each that is freed without A'A takes a product with A.
    constexpr Index products_for_free = 8;
    if (n > products_for_free * m * count || !fits_in_memory(32 * square(static_cast<double>(n))))
      return;
    gram.resize(n * n);
    form_gram(m, n, values.data(), true, nullptr, gram.data());
    for (Index j = 0; j < n; ++j) gram[j * n + j] += square(damp);
  }

  void multiply(const double* x, double* y) const { multiply_columns(m, n, values.data(), x, y); }
  void multiply_transposed(const double* y, double* x) const {
    column_products(m, n, values.data(), y, x);
  }

  Index m;
  Index n;
  Buffer<Real> values;
  Buffer<double> norms;  ///< Of the columns, with the damping.
  Buffer<double> gram;
};

/// It works on A'A, and corrects x by the true residual. If A'A proves too ill-conditioned to tell
/// the answer, it goes on from there with an orthogonal basis.
template <class Real>
class DenseBoundedFit {
 public:
  using Residual = BoundedResidual<const DenseColumns<Real>>;

  DenseBoundedFit(const DenseColumns<Real>& a, double damp)
      : residual(a, a.m, a.n, damp, a.norms.data()), a_(a), corrected_(a.n) {
    if (!a.gram.empty()) gram_.emplace(a.n, a.gram.data()).pivoting = pivoting();
  }

  [[nodiscard]] static const char* preconditioner() { return Cholesky::name; }

  /// The residual is that of x, before and after. The caller judges x by it.
  void minimise(const Box& box, double* x, double /*goal*/, const BoxWatch& watch) {
    if (gram_) {
      const BoxEnding ending = minimise_by_gram(box, x, watch);
      if (ending == BoxEnding::optimal || ending == BoxEnding::cut_short) return;
    }
    if (!orthogonal_)
      orthogonal_.emplace(a_.m, a_.n, a_.values.data(), residual.damp, a_.norms.data());
    orthogonal_->pivoting = pivoting();
    orthogonal_->factor.clear();
    // The second run takes out the rounding that the updates of the first have left.
    for (int run = 0; run < 2; ++run) {
      const BoxEnding ending =
          orthogonal_->minimise(box, x, residual.r.data(), residual.terms(x), watch);
      residual.move_to(x);
      if (ending != BoxEnding::optimal) return;
    }
  }

  Residual residual;

 private:
  [[nodiscard]] Pivoting pivoting() const {
    return a_.n > a_.m && residual.damp == 0 ? Pivoting::lawson_hanson : Pivoting::scaled;
  }

  BoxEnding minimise_by_gram(const Box& box, double* x, const BoxWatch& watch) {
    // A correction of this share of x leaves an error of its square.
    constexpr double largest_correction = 1e-7;
    constexpr double negligible_correction = 1e-14;
    Index allowed = 3 * a_.n + 10;  // More are a sign that rounding has led it into a cycle.
    const auto allows = [&](const double* at, const double* w) {
      return --allowed >= 0 && watch.allows_iteration(at, w);
    };
    const auto run = [&](double* point) {
      const BoxEnding ending = gram_->minimise(box, point, residual.s.data(), {allows, {}});
      return allowed < 0 ? BoxEnding::stalled : ending;
    };
    gram_->factor.clear();
    BoxEnding ending = run(x);
    residual.move_to(x);
    if (ending != BoxEnding::optimal) return ending;
    std::copy_n(x, a_.n, corrected_.data());
    ending = run(corrected_.data());
    if (ending != BoxEnding::optimal) return ending;
    double change = 0;
    double size = 0;
    for (Index j = 0; j < a_.n; ++j) {
      change += square(a_.norms[j] * (corrected_[j] - x[j]));
      size += square(a_.norms[j] * x[j]);
    }
    if (!(change <= square(largest_correction) * size)) return BoxEnding::stalled;
    if (change > square(negligible_correction) * size) {
      std::copy_n(corrected_.data(), a_.n, x);
      residual.move_to(x);
    }
    return is_decided(box, x) ? BoxEnding::optimal : BoxEnding::stalled;
  }

  /// A held variable whose s_j is within rounding of 0 may have far to go, if its column is nearly
  /// a combination of others.
  bool is_decided(const Box& box, const double* x) {
    if (gram_->factor.least_pivot_share(a_.norms.data()) < GramFace<-1>::least_pivot_share)
      return false;
    const double clear = 16 * epsilon<double> * residual.terms(x);
    for (Index j = 0; j < a_.n; ++j) {
      const double s = residual.s[j];
      const bool is_blocked = std::abs(s) >= clear * a_.norms[j] && box.open_part(j, x[j], s) == 0;
      if (!is_blocked && !gram_->factor.is_free(j) && box.lower[j] < box.upper[j])
        return is_well_conditioned();
    }
    return true;
  }

  bool is_well_conditioned() {
    if (!is_well_conditioned_) {
      DenseFactor<double, Eigen::Dynamic> whole;
      is_well_conditioned_ =
          a_.n <= a_.m && whole.factorise(a_.n, a_.gram.data(), 0) &&
          whole.condition(a_.gram.data(), 0, corrected_.data()) <= most_condition_for_doubts;
    }
    return *is_well_conditioned_;
  }

  /// An s_j of rounding error then stands for an error in the tenth digit of x at worst.
  static constexpr double most_condition_for_doubts = 1e6;

  const DenseColumns<Real>& a_;
  std::optional<GramFace<Eigen::Dynamic>> gram_;
  std::optional<OrthogonalFace<Real>> orthogonal_;
  Buffer<double> corrected_;
  std::optional<bool> is_well_conditioned_;
};

}  // namespace thalweg::detail
