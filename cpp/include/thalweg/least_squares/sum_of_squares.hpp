#pragma once

// Residuals and their Jacobian, presented to the descent loop as a function and its derivatives.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/derivatives/jacobian.hpp"
#include "thalweg/derivatives/noise.hpp"
#include "thalweg/least_squares/jacobian.hpp"
#include "thalweg/least_squares/loss.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/objective/signatures.hpp"

namespace thalweg::detail {

/// What a fit is told besides its functions and the options of a minimisation.
struct ModelSettings {
  Loss loss = Loss::linear;
  double f_scale = 1;
  Index residual_count = 0;  ///< 0 if the first call is to show it.
  /// Of a Jacobian by differences. Its values are read, but do not matter.
  std::optional<SparseInput<double, int>> pattern;
};

/// Its Hessian is Gauss and Newton's J'WJ, where W holds the curvatures of the loss. That comes in
/// the variables x / units(), in which no column has ever been longer than 1 (Moré, 1978).
///
/// A Model is a ModelSettings with the members of FunctorModel.
template <class Model, bool HasOptions>
class SumOfSquares : public ProblemBase<Eigen::Matrix<double, Model::parameters, 1>, HasOptions>,
                     Pinned {
  static constexpr int rows = Model::rows;
  static constexpr int parameters = Model::parameters;

 public:
  using Vector = Eigen::Matrix<double, parameters, 1>;
  using Residuals = Eigen::Matrix<double, rows, 1>;
  using Jacobian = std::conditional_t<Model::may_be_sparse, AnyJacobian<rows, parameters>,
                                      DenseJacobian<rows, parameters>>;

  static constexpr GradientSource gradient_source = GradientSource::jacobian;
  static constexpr bool is_sum_of_squares = true;
  static constexpr bool is_quadratic = false;
  static constexpr bool may_difference = false;
  static constexpr bool may_have_hessian = false;
  static constexpr bool may_have_product = Model::may_be_sparse;
  static constexpr bool may_be_quadratic = false;

  /// Both are borrowed.
  SumOfSquares(Model& model, Index n, const MinimizeOptions<Vector>& options)
      : ProblemBase<Vector, HasOptions>(n, options),
        model_(model),
        count_(model.residual_count),
        may_refine_(!model.has_jacobian() && options.differences == Differences::automatic) {
    if constexpr (HasOptions) validate(model, n, options);
    if constexpr (Model::may_lack_jacobian) {
      if (!model.has_jacobian())
        differences_.emplace(n, options.differences == Differences::central, this->box(),
                             this->x_scale());
    }
    columns_.setZero(n, 3);
  }

  [[nodiscard]] Loss loss() const { return HasOptions ? model_.loss : Loss::linear; }
  [[nodiscard]] double f_scale() const { return model_.f_scale; }
  Jacobian& jacobian() { return jacobian_; }
  [[nodiscard]] double column_norm(Index j) const { return std::sqrt(diagonal()[j]); }

  /// The inverse of the largest norm that each column has had, or 0 if it has had no effect.
  [[nodiscard]] const double* units() const { return &columns_(0, 2); }

  [[nodiscard]] bool is_linearised_at(const Vector& x) const {
    return has_jacobian_ && linearised_->is_at(x);
  }

  /// Null unless they are still known.
  Residuals* residuals_at(const Vector& x) {
    Evaluation* found = evaluation_at(x);
    return found != nullptr ? &found->r : nullptr;
  }

  double evaluate(const Vector& x, Vector& /*g*/) {
    latest_ =
        &*std::find_if(evaluations_.begin(), evaluations_.end() - 1, [&](const Evaluation& slot) {
          return &slot != linearised_ && &slot != iterate_ && &slot != lowest_;
        });
    latest_->is_set = false;
    const Residuals& r = latest_->r;
    call(x, latest_->r);
    latest_->x = x;
    latest_->is_set = true;
    double sum = latest_->squares = dot(size_of(r), r.data(), r.data());
    if (loss() != Loss::linear && sum < infinity) {
      sum = 0;
      for (Index i = 0; i < count_; ++i) sum += loss_value(loss(), square(r[i] / f_scale()));
      sum *= square(f_scale());
    }
    if (sum < least_sum_) {
      least_sum_ = sum;
      lowest_ = latest_;
    }
    return sum / 2;
  }

  /// `may_call` counts a call of the residuals, or forbids it.
  bool gradient(const Vector& x, Vector& g, FunctionRef<bool()> may_call) {
    if (!linearise(x, may_call)) return false;
    jacobian_.multiply_transposed(
        loss() == Loss::linear ? linearised_->r.data() : weigh_residuals(), g.data());
    return true;
  }

  bool linearise(const Vector& x, FunctionRef<bool()> may_call) {
    if (is_linearised_at(x)) return true;
    Evaluation* found = evaluation_at(x);
    if (found == nullptr) {
      if (!may_call()) return false;
      Vector unused;
      evaluate(x, unused);
      found = latest_;
    }
    has_jacobian_ = false;
    linearised_ = found;
    if (model_.has_jacobian()) {
      model_.jacobian(x, count_, jacobian_);
    } else if (!difference(may_call)) {
      return false;
    }
    if (loss() != Loss::linear) measure_curvatures();
    jacobian_.take_values(weights(), &columns_(0, 0));
    return has_jacobian_ = true;
  }

  /// Notes that an iteration starts where the Jacobian is, and measures the units there.
  THALWEG_DETAIL_INLINE void begin_iteration() {
    iterate_ = linearised_;

    const double least_norm = least_effect * std::sqrt(iterate_->squares);
    for (Index j = 0; j < this->size(); ++j) {
      const double longest = columns_(j, 1) = std::max(columns_(j, 1), column_norm(j));
      const double size = std::max(1.0, std::abs(iterate_->x[j]));
      columns_(j, 2) = !(longest > 0)                 ? 0
                       : longest * size >= least_norm ? 1 / longest
                                                      : size / least_norm;
    }
  }

  /// The Hessian in the scaled variables.
  THALWEG_DETAIL_INLINE auto& normal_matrix() {
    return jacobian_.scaled_normal_matrix(shift_share, units());
  }

  // A Jacobian without a normal matrix gives products with that, and its diagonal to precondition.

  static constexpr bool has_hessian() { return false; }
  static constexpr bool has_product() { return true; }
  static constexpr bool has_preconditioner() { return true; }

  void hessian_product(const Vector& /*x*/, const Vector& v, Vector& product) {
    work_.resize(count_);
    jacobian_.multiply(v.data(), work_.data());
    if (weights() != nullptr) weigh(count_, weights(), work_.data(), work_.data());
    jacobian_.multiply_transposed(work_.data(), product.data());
  }

  void precondition(const Vector& g, Vector& z) const {
    for (Index j = 0; j < g.size(); ++j) z[j] = g[j] * units()[j] * units()[j];
  }

  /// out = J'W r'', where r'' is the second derivative of the residuals along d, by a difference.
  /// It takes one call of theirs.
  void second_derivative_along(const Vector& d, Vector& out) {
    const Stencil stencil{0.1};
    combine(this->size(), 1.0, linearised_->x.data(), stencil.a, d.data(), out.data());
    call(out, ahead_);
    work_.resize(count_);
    jacobian_.multiply(d.data(), work_.data());
    for (Index i = 0; i < count_; ++i) {
      work_[i] = stencil.curvature_given_slope(ahead_[i] - linearised_->r[i], work_[i]);
      if (weights() != nullptr) work_[i] *= weights()[i];
    }
    jacobian_.multiply_transposed(work_.data(), out.data());
  }

  /// Whether later Jacobians will be more accurate.
  bool refine_differences() {
    if constexpr (Model::may_lack_jacobian) {
      if (may_refine_ && differences_->make_central()) return has_jacobian_ = false, true;
    }
    return false;
  }

 private:
  struct Evaluation {
    Vector x;
    Residuals r;
    double squares = 0;  ///< r'r
    bool is_set = false;

    [[nodiscard]] bool is_at(const Vector& point) const {
      for (Index j = 0; is_set && j < point.size(); ++j) {
        if (x[j] != point[j]) return false;
      }
      return is_set;
    }
  };

  /// Beyond its scale a robust loss has little curvature or none. The model keeps this share of
  /// the reweighted curvature, which would never overshoot.
  static constexpr double least_curvature = 0.2;
  /// A variable with next to no effect could take a huge step, to where it has none. It is damped
  /// as if its size changed the residuals by this share.
  static constexpr double least_effect = 0.01;
  /// This share of its diagonal keeps the normal matrix definite in spite of rounding.
  static constexpr double shift_share = 1e-14;

  static void validate(const Model& model, Index n, const MinimizeOptions<Vector>& options) {
    require(model.f_scale > 0 && model.f_scale < infinity,
            "f_scale must be positive and finite, but is ", model.f_scale);
    require(model.residual_count >= 0, "residual_count must not be negative, but is ",
            model.residual_count);
    require(!model.pattern || !model.has_jacobian(),
            "jac_sparsity is for differences, but a Jacobian is given");
    require(!options.x_scale || !model.has_jacobian(),
            "x_scale is for differences: a given Jacobian shows the scales itself");
    require(!options.preconditioner, "least squares takes no preconditioner");
    if (options.x_scale) validate_scale(*options.x_scale, n);
  }

  [[nodiscard]] const double* diagonal() const { return &columns_(0, 0); }

  [[nodiscard]] const double* weights() const {
    return loss() == Loss::linear ? nullptr : curvatures_.data();
  }

  Evaluation* evaluation_at(const Vector& x) {
    for (Evaluation* known : {latest_, linearised_, iterate_, lowest_}) {
      if (known != nullptr && known->is_at(x)) return known;
    }
    return nullptr;
  }

  void call(const Vector& x, Residuals& r) {
    model_.residuals(x, count_, r);
    if (r.size() != count_ || count_ == 0) take_count(r.size());
    precision_.observe(r[0]);
    precision_.observe(r[count_ - 1]);
  }

  void take_count(Index count) {
    require(count > 0, "there must be at least one residual");
    require(count_ == 0 || count_ != model_.residual_count, "there are ", count,
            " residuals, but residual_count is ", count_);
    require(count_ == 0, "the number of residuals changed from ", count_, " to ", count);
    count_ = count;
  }

  bool difference([[maybe_unused]] FunctionRef<bool()> may_call) {
    if constexpr (Model::may_lack_jacobian) {
      shape_jacobian();
      const auto counted_call = [&](const Vector& x, Residuals& r) {
        return may_call() && (call(x, r), true);
      };
      for (double assumed = 0; assumed < precision_.unit();) {
        assumed = precision_.unit();
        if (!differences_->compute(linearised_->x, linearised_->r, assumed, counted_call,
                                   jacobian_))
          return false;
      }
      if constexpr (Model::may_be_sparse) jacobian_.finish_columns();
    }
    return true;
  }

  void shape_jacobian() {
    const Index n = this->size();
    if constexpr (Model::may_be_sparse) {
      if (const auto& pattern = model_.pattern) {
        if (jacobian_.form() == JacobianForm::sparse) return;
        require(pattern->rows == count_ && pattern->cols == n, "jac_sparsity is ", pattern->rows,
                " x ", pattern->cols, ", but there are ", count_, " residuals and ", n,
                " parameters");
        jacobian_.assign(*pattern);
        return differences_->use_pattern(jacobian_.by_rows(), jacobian_.by_columns());
      }
    }
    jacobian_.make_dense(count_, n);
  }

  [[nodiscard]] LossSlopes slopes_at(Index i) const {
    return loss_slopes(loss(), square(linearised_->r[i] / f_scale()));
  }

  void measure_curvatures() {
    curvatures_.resize(count_);
    for (Index i = 0; i < count_; ++i) {
      const auto [weight, curvature] = slopes_at(i);
      curvatures_[i] = std::max(least_curvature * weight, curvature);
    }
  }

  const double* weigh_residuals() {
    work_.resize(count_);
    for (Index i = 0; i < count_; ++i) work_[i] = slopes_at(i).weight * linearised_->r[i];
    return work_.data();
  }

  Model& model_;
  Index count_;  ///< Of the residuals, once that is known.
  ValuePrecision<double> precision_;

  // A run may end at any of these four, which may be the same.
  std::array<Evaluation, 4> evaluations_;
  Evaluation* latest_ = nullptr;
  Evaluation* linearised_ = nullptr;
  Evaluation* iterate_ = nullptr;
  Evaluation* lowest_ = nullptr;
  double least_sum_ = infinity;

  Jacobian jacobian_;
  bool has_jacobian_ = false;
  std::optional<
      std::conditional_t<Model::may_lack_jacobian, JacobianDifferences<rows, parameters>, Absent>>
      differences_;
  bool may_refine_;
  Residuals curvatures_;
  Residuals work_;
  Residuals ahead_;
  /// The diagonal of J'WJ, the largest norm that each column has had, and units().
  Eigen::Array<double, parameters, 3, parameters == 1 ? Eigen::RowMajor : Eigen::ColMajor> columns_;
};

}  // namespace thalweg::detail
