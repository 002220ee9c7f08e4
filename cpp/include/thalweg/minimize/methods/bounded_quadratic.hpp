#pragma once

// The default method for a Quadratic within bounds.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "thalweg/bounded/gram_face.hpp"
#include "thalweg/bounded/projected_newton.hpp"
#include "thalweg/kernels/layouts/choose.hpp"
#include "thalweg/kernels/row_builder.hpp"
#include "thalweg/minimize/methods/quasi_newton_default.hpp"
#include "thalweg/minimize/objective/dense_hessian.hpp"

namespace thalweg::detail {

/// Steps to the minimiser within the bounds, by the active-set methods of lstsq. The next step
/// corrects its rounding. A quasi-Newton method takes over if the Quadratic is not convex.
struct BoundedQuadratic {};

template <>
inline constexpr const char* name_of<BoundedQuadratic> = "active-set";

/// The matrix of a Quadratic that is sparse, or that has only products.
template <class Problem>
class QuadraticHessian final : public LargeHessian {
  using Real = typename Problem::Real;

 public:
  /// `stored` has no rows unless the matrix is sparse. Both are borrowed.
  QuadraticHessian(Iterates<Problem>& x, const CsrView<Real>& stored) : x_(x) {
    const Index n = x.size();
    diagonal = Buffer<double>(n, 1.0);
    if (stored.rows == 0) return;
    // A factor needs every diagonal entry, even where it is 0.
    rows_ = build_rows<double>(n, n, stored.nonzeros() + n, stored.nonzeros(),
                               [&](Index begin, Index end, auto& out) {
                                 for (Index i = begin; i < end; ++i) copy_row(stored, i, out);
                               });
    for (Index j = 0; j < n; ++j) {
      if (const double entry = stored.at(j, j); entry > 0) diagonal[j] = entry;
    }
    layout_ = choose_layout(rows_.view());
    time_to_apply = 3 * costs::jacobi_iteration(
                            {static_cast<double>(n), static_cast<double>(stored.nonzeros())});
    time_to_form = 0;
  }

  double apply(const double* v, double* out) override {
    if (layout_) return layout_->multiply({v, out})[0];
    using Wide = Eigen::Map<Eigen::VectorXd>;
    const Index n = diagonal.size();
    v_ = Eigen::Map<const Eigen::VectorXd>(v, n).cast<Real>();
    product_.resize(n);
    x_.objective().hessian_product(x_.current().x, v_, product_);
    Wide(out, n) = product_.template cast<double>();
    return dot(n, v, out);
  }

  CsrView<double> form() override { return rows_.view(); }

 private:
  template <class Out>
  static void copy_row(const CsrView<Real>& a, Index i, Out& out) {
    out.reserve(a.length(i) + 1);
    a.for_each_before_diagonal(i, [&](Column j, Real value) { out.put(j, value); });
    out.put(static_cast<Column>(i), a.at(i, i));
    for (Index k = a.lower_bound(i, i + 1); k < a.offsets[i + 1]; ++k)
      out.put(a.columns[k], a.values[k]);
    out.end_row(false);
  }

  Iterates<Problem>& x_;
  Csr<double> rows_;
  std::unique_ptr<Layout<double>> layout_;
  typename Problem::Vector v_, product_;
};

template <class Problem>
class DirectionOf<BoundedQuadratic, Problem> : public QuasiNewtonDefault<Problem> {
  using Fallback = QuasiNewtonDefault<Problem>;
  using Vector = typename Problem::Vector;
  using Real = typename Problem::Real;
  static constexpr int rows = Vector::RowsAtCompileTime;
  using Wide = Eigen::Matrix<double, rows, 1>;

 public:
  DirectionOf(BoundedQuadratic /*options*/, const Problem& problem) {
    choose_quasi_newton(problem, *this);
    for (Wide* vector : {&lower_, &upper_, &x_, &pulls_}) vector->resize(problem.size());
  }

  [[nodiscard]] MethodTraits traits() const {
    MethodTraits own = Fallback::traits();
    if (!falls_back_) own.name = name_of<BoundedQuadratic>;
    return own;
  }

  SearchLine<Real> next_line(Iterates<Problem>& x) {
    if (falls_back_) return Fallback::next_line(x);
    // It takes in each move, for its estimate of the inverse Hessian.
    if (x.last_move().step != 0) Fallback::next_line(x);
    const BoxEnding ending = solve(x);
    d_ = (x_ - x.current().x.template cast<double>()).template cast<Real>();
    for (Index j = 0; j < d_.size(); ++j) {
      if (x_[j] == lower_[j] || x_[j] == upper_[j]) d_[j] *= past_bound<Real>;
    }
    SearchLine<Real> line{d_.data(), x.dot(x.current().g.data(), d_.data()), x.max_abs(d_.data())};
    const bool is_optimal = ending == BoxEnding::optimal && line.length < infinity;
    falls_back_ = !is_optimal || ++solves_ > most_solves;
    if (!is_optimal && !(line.slope < 0 && line.length < infinity))
      return x.abandon_line(), Fallback::next_line(x);
    // The decrease lies between half of the slope and all of it.
    line.forecast = is_optimal ? std::abs(line.slope) : not_a_number;
    line.is_exact = is_optimal && is_convex_;
    return line;
  }

  bool restart() { return !std::exchange(falls_back_, true) || Fallback::restart(); }

 private:
  /// Whole steps that leave more than rounding after so many will not get there.
  static constexpr int most_solves = 1000;
  /// So many products cost less than the iterations and their confirmation would.
  static constexpr Index most_made_dense = 100;

  /// Sets `x_`.
  BoxEnding solve(Iterates<Problem>& x) {
    lower_ = x.box()->lower.template cast<double>();
    upper_ = x.box()->upper.template cast<double>();
    x_ = x.current().x.template cast<double>();
    pulls_ = -x.current().g.template cast<double>();
    const Box box{x_.size(), lower_.data(), upper_.data()};
    Index allowed = 1000 + 20 * box.n;
    const auto has_time = [&] { return x.objective().has_time(); };
    const auto allows = [&](const double* /*x*/, const double* /*w*/) {
      return --allowed >= 0 && has_time();
    };
    if (!dense_ && !large_) read_matrix(x);
    if (dense_) return solve_dense(box, {allows, has_time});
    if constexpr (may_be_large) return solve_large(x, box, {allows, has_time});
    return BoxEnding::stalled;
  }

  void read_matrix(Iterates<Problem>& x) {
    const Index n = x.size();
    CsrView<Real> sparse;
    if constexpr (Problem::may_have_hessian) {
      if (x.problem().has_hessian()) {
        const auto& h = x.objective().hessian(x.current().x);
        if (h.dense() != nullptr) {
          matrix_ = Eigen::Map<const Eigen::Matrix<Real, order, order>>(h.dense(), n, n)
                        .template cast<double>();
          dense_.emplace(n, matrix_.data());
          return;
        }
        sparse = h.sparse();
      }
    }
    if constexpr (may_be_large) {
      large_ = std::make_unique<Large>(x, sparse);
      if (n > most_made_dense) return;
      matrix_.resize(n, n);
      for (Index j = 0; j < n; ++j) large_->h.apply(Wide(Wide::Unit(n, j)).data(), &matrix_(0, j));
      dense_.emplace(n, matrix_.data());
    }
  }

  BoxEnding solve_dense(const Box& box, const BoxWatch& watch) {
    const BoxEnding ending = dense_->minimise(box, x_.data(), pulls_.data(), watch);
    is_convex_ = ending == BoxEnding::optimal && dense_->is_convex_at(box, x_.data());
    return ending;
  }

  BoxEnding solve_large(Iterates<Problem>& x, const Box& box, const BoxWatch& watch) {
    const Index n = box.n;
    const Wide start = x_;
    Wide step(n);
    const double* diagonal = large_->h.diagonal.data();
    const auto pulls = [&](const double* at, double* w) {
      combine(n, 1.0, at, -1.0, start.data(), step.data());
      large_->h.apply(step.data(), w);
      combine(n, 1.0, pulls_.data(), -1.0, w, w);
    };
    // A run from an x that is good to rounding must still show how much of f is left.
    double squares = 0;
    for (Index j = 0; j < n; ++j)
      squares += square(box.open_part(j, x_[j], pulls_[j])) / diagonal[j];
    const auto goal = [&](const double* at, const double* /*w*/) {
      double& rounding = large_->h.rounding_of_slopes;
      rounding = 4 * epsilon<Real> * std::sqrt(weigh<double>(n, diagonal, at, nullptr));
      return std::min(rounding, std::sqrt(squares) / 2);
    };
    BoxEnding ending = BoxEnding::stalled;
    with_team_for(x.problem().has_hessian() ? 4 * n : 0,
                  [&] { ending = large_->method.minimise(box, x_.data(), pulls, goal, watch); });
    is_convex_ = large_->method.has_factor();
    // It stalls where rounding ends its progress.
    return ending == BoxEnding::stalled ? BoxEnding::optimal : ending;
  }

  struct Large {
    Large(Iterates<Problem>& x, const CsrView<Real>& stored) : h(x, stored), method(h) {}

    QuadraticHessian<Problem> h;
    ProjectedNewton<double> method;
  };

  static constexpr bool is_always_dense() {
    if constexpr (std::is_same_v<Problem, AnyProblem<Vector>>) {
      return false;
    } else {
      return Problem::has_dense_hessian;
    }
  }
  static constexpr bool may_be_large = !is_always_dense();
  static constexpr int order = may_be_large ? Eigen::Dynamic : rows;

  Eigen::Matrix<double, order, order> matrix_;
  std::optional<GramFace<order>> dense_;
  std::conditional_t<may_be_large, std::unique_ptr<Large>, bool> large_{};
  Wide lower_, upper_, x_, pulls_;
  Vector d_;
  int solves_ = 0;
  bool is_convex_ = false;
  bool falls_back_ = false;
};

}  // namespace thalweg::detail
