#pragma once

// Residuals and their Jacobian, presented to the descent loop as a function and its derivatives.

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <functional>
#include <optional>

#include "thalweg/least_squares/jacobian_differences.hpp"
#include "thalweg/least_squares/loss.hpp"
#include "thalweg/minimize/objective/precision.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/options.hpp"

namespace thalweg::detail {

/// The user's functions, from either language.
template <int M, int N>
struct ResidualModel {
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;

  std::function<void(const Vector& x, Residuals& r)> residuals;
  /// For m residuals. Empty for differences.
  std::function<void(const Vector& x, Index m, Jacobian<M, N>&)> jacobian;
  /// Of a Jacobian by differences. Its values are read, but do not matter.
  std::optional<SparseInput<double, int>> pattern;
  Loss loss = Loss::linear;
  double f_scale = 1;
};

/// Its Hessian is Gauss and Newton's J'WJ, where W holds the curvatures of the loss. That comes in
/// the variables x / units(), in which no column has ever been longer than 1 (Moré, 1978).
template <int M, int N>
class SumOfSquares final : public Problem<Eigen::Matrix<double, N, 1>>, Pinned {
 public:
  using Vector = Eigen::Matrix<double, N, 1>;
  using Residuals = Eigen::Matrix<double, M, 1>;

  /// Both are borrowed.
  SumOfSquares(const ResidualModel<M, N>& model, Index n, const MinimizeOptions<Vector>& options)
      : model_(model),
        differences_(n, options.differences == Differences::central,
                     options.bounds ? &*options.bounds : nullptr, checked_scale(options, n)),
        may_refine_(!model.jacobian && options.differences == Differences::automatic),
        normal_(n) {
    require(model.f_scale > 0 && model.f_scale < infinity,
            "f_scale must be positive and finite, but is ", model.f_scale);
    require(!model.pattern || !model.jacobian,
            "jac_sparsity is for differences, but a Jacobian is given");
    require(!options.x_scale || !model.jacobian,
            "x_scale is for differences: a given Jacobian shows the scales itself");
    require(!options.preconditioner, "least squares takes no preconditioner");
    for (Vector* vector : {&diagonal_, &longest_, &units_, &shifts_}) vector->setZero(n);
    normal_.trust_triangles();
    this->gradient_source = GradientSource::counted;
    this->has_bounds = options.bounds.has_value();
    this->hessian_diagonal = &diagonal_;
    this->evaluate = [this](const Vector& x, Vector& /*g*/) { return cost_at(x); };
    this->counted_gradient = [this](const Vector& x, Vector& g, FunctionRef<bool()> may_call) {
      return linearise(x, may_call) && (write_gradient(g), true);
    };
    this->hessian = [this](const Vector& /*x*/) -> Hessian<double>& {
      return scaled_normal_matrix();
    };
  }

  [[nodiscard]] const Jacobian<M, N>& jacobian() const { return jacobian_; }
  [[nodiscard]] const Vector& units() const { return units_; }
  [[nodiscard]] bool is_linearised_at(const Vector& x) const {
    return has_jacobian_ && linearised_.is_at(x);
  }

  /// Notes that an iteration starts where the Jacobian is, and measures the units there.
  void begin_iteration() {
    iterate_ = linearised_;
    const double residual = iterate_.r.norm();
    for (Index j = 0; j < units_.size(); ++j) {
      longest_[j] = std::max(longest_[j], std::sqrt(diagonal_[j]));
      const double least = least_effect * residual / std::max(1.0, std::abs(iterate_.x[j]));
      units_[j] = longest_[j] > 0 ? 1 / std::max(longest_[j], least) : 0;
    }
  }

  /// For a Jacobian without a normal matrix: products with that, and its diagonal to precondition.
  void offer_products() {
    this->hessian_product = [this](const Vector& /*x*/, const Vector& v, Vector& product) {
      work_.resize(linearised_.r.size());
      jacobian_.multiply(v.data(), work_.data());
      if (weights() != nullptr) weigh(work_.size(), weights(), work_.data(), work_.data());
      jacobian_.multiply_transposed(work_.data(), product.data());
    };
    this->preconditioner = [this](const Vector& g, Vector& z) {
      z = g.cwiseProduct(units_).cwiseProduct(units_);
    };
  }

  /// out = J'W r'', where r'' is the second derivative of the residuals along d, by a difference.
  /// It takes one call of theirs.
  void bend_along(const Vector& d, Vector& out) {
    constexpr double step = 0.1;
    out = linearised_.x + step * d;
    call(out, ahead_);
    work_.resize(count_);
    jacobian_.multiply(d.data(), work_.data());
    work_ = (2 / step) * ((ahead_ - linearised_.r) / step - work_);
    if (weights() != nullptr) work_.array() *= curvatures_.array();
    jacobian_.multiply_transposed(work_.data(), out.data());
  }

  /// Whether later Jacobians will be more accurate.
  bool refine_differences() {
    if (!may_refine_ || !differences_.make_central()) return false;
    has_jacobian_ = false;
    return true;
  }

  /// Null unless they are still known.
  [[nodiscard]] const Residuals* residuals_at(const Vector& x) const {
    for (const Sample* sample : {&latest_, &linearised_, &iterate_, &lowest_}) {
      if (sample->is_at(x)) return &sample->r;
    }
    return nullptr;
  }

  /// `may_call` counts a call of the residuals, or forbids it.
  bool linearise(const Vector& x, FunctionRef<bool()> may_call) {
    if (is_linearised_at(x)) return true;
    if (residuals_at(x) == nullptr) {
      if (!may_call()) return false;
      cost_at(x);
    }
    has_jacobian_ = false;
    linearised_.r = *residuals_at(x);
    linearised_.x = x;
    linearised_.is_set = true;
    if (model_.jacobian) {
      model_.jacobian(x, count_, jacobian_);
    } else if (!difference(may_call)) {
      return false;
    }
    return has_jacobian_ = true;
  }

 private:
  struct Sample {
    Vector x;
    Residuals r;
    bool is_set = false;

    [[nodiscard]] bool is_at(const Vector& point) const { return is_set && x == point; }
  };

  /// Beyond its scale a robust loss has little curvature or none. The model keeps this share of
  /// the reweighted curvature, which would never overshoot.
  static constexpr double least_curvature = 0.2;
  /// A variable with next to no effect would be free to fly off to where it has none. It is damped
  /// as if its size changed the residuals by this share.
  static constexpr double least_effect = 0.01;
  /// This share of its diagonal keeps the normal matrix definite in spite of rounding.
  static constexpr double shift_share = 1e-14;

  static const Vector* checked_scale(const MinimizeOptions<Vector>& options, Index n) {
    if (options.x_scale) validate_scale(*options.x_scale, n);
    return options.x_scale ? &*options.x_scale : nullptr;
  }

  [[nodiscard]] const double* weights() const {
    return model_.loss == Loss::linear ? nullptr : curvatures_.data();
  }

  void call(const Vector& x, Residuals& r) {
    if (count_ > 0) r.resize(count_);
    model_.residuals(x, r);
    require(r.size() > 0, "there must be at least one residual");
    require(count_ == 0 || r.size() == count_, "the number of residuals changed from ", count_,
            " to ", r.size());
    count_ = r.size();
    precision_.observe(r[0]);
    precision_.observe(r[count_ - 1]);
  }

  double cost_at(const Vector& x) {
    latest_.is_set = false;
    call(x, latest_.r);
    latest_.x = x;
    latest_.is_set = true;
    const Residuals& r = latest_.r;
    double sum = dot(count_, r.data(), r.data());
    if (model_.loss != Loss::linear && sum < infinity) {
      sum = 0;
      for (const double value : r) sum += loss_value(model_.loss, square(value / model_.f_scale));
      sum *= square(model_.f_scale);
    }
    if (sum < least_sum_) {
      least_sum_ = sum;
      lowest_ = latest_;
    }
    return sum / 2;
  }

  bool difference(FunctionRef<bool()> may_call) {
    const Index n = diagonal_.size();
    if constexpr (Jacobian<M, N>::may_be_sparse) {
      if (const auto& pattern = model_.pattern;
          pattern && jacobian_.form() != JacobianForm::sparse) {
        require(pattern->rows == count_ && pattern->cols == n, "jac_sparsity is ", pattern->rows,
                " x ", pattern->cols, ", but there are ", count_, " residuals and ", n,
                " parameters");
        jacobian_.assign(*pattern);
        differences_.use_pattern(jacobian_);
      }
    }
    if (!model_.pattern) jacobian_.make_dense(count_, n);
    const auto counted_call = [&](const Vector& x, Residuals& r) {
      return may_call() && (call(x, r), true);
    };
    for (double assumed = 0; assumed < precision_.unit();) {
      assumed = precision_.unit();
      if (!differences_.compute(linearised_.x, linearised_.r, assumed, counted_call, jacobian_))
        return false;
    }
    return true;
  }

  void write_gradient(Vector& g) {
    const Residuals& r = linearised_.r;
    if (model_.loss != Loss::linear) {
      for (Residuals* vector : {&work_, &curvatures_}) vector->resize(count_);
      for (Index i = 0; i < count_; ++i) {
        const auto [weight, curvature] = loss_slopes(model_.loss, square(r[i] / model_.f_scale));
        work_[i] = weight * r[i];
        curvatures_[i] = std::max(least_curvature * weight, curvature);
      }
    }
    jacobian_.multiply_transposed(model_.loss == Loss::linear ? r.data() : work_.data(), g.data());
    jacobian_.column_squares(weights(), diagonal_.data());
  }

  Hessian<double>& scaled_normal_matrix() {
    for (Index j = 0; j < shifts_.size(); ++j) shifts_[j] = shift_share * diagonal_[j];
    jacobian_.scaled_normal_matrix(weights(), shifts_.data(), units_.data(), normal_);
    return normal_;
  }

  const ResidualModel<M, N>& model_;
  Index count_ = 0;  ///< Of the residuals, once that is known.
  ValuePrecision<double> precision_;
  // A run may end at any of these.
  Sample latest_;
  Sample linearised_;
  Sample iterate_;
  Sample lowest_;
  double least_sum_ = infinity;

  Jacobian<M, N> jacobian_;
  bool has_jacobian_ = false;
  JacobianDifferences<M, N> differences_;
  bool may_refine_;
  Residuals curvatures_;
  Residuals work_;
  Residuals ahead_;
  Vector diagonal_;  ///< Of J'WJ.
  Vector longest_;   ///< The largest norm that each column has had.
  Vector units_;     ///< The inverse of that, or 0 for a variable that has had no effect.
  Vector shifts_;
  Hessian<double> normal_;
};

}  // namespace thalweg::detail
