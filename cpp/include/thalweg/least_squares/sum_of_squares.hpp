#pragma once

// Residuals and their Jacobian, presented to the descent loop as a function and its derivatives.

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "thalweg/criteria/decrement.hpp"
#include "thalweg/derivatives/noise.hpp"
#include "thalweg/least_squares/difference_checks.hpp"
#include "thalweg/least_squares/jacobian.hpp"
#include "thalweg/least_squares/loss.hpp"
#include "thalweg/minimize/objective/problem.hpp"
#include "thalweg/minimize/objective/signatures.hpp"

namespace thalweg::detail {

/// What a fit is told besides its functions and the options of a minimisation.
struct ModelSettings {
  /// A model that sets this has an EvaluateBatch, `residuals_of_batch`, which may be empty.
  static constexpr bool may_have_workers = false;

  Loss loss = Loss::linear;
  double f_scale = 1;
  bool absolute_sigma = false;
  Index residual_count = 0;  ///< 0 if the first call is to show it.
  /// Of a Jacobian by differences. Its values are read, but do not matter.
  std::optional<SparseInput<double, int>> pattern;
};

/// Its Hessian is Gauss and Newton's J'WJ, where W holds the curvatures of the loss. Steps are
/// measured in the variables x / units(), in which no column is longer than 1 (Moré, 1978).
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
      : ProblemBase<Vector, HasOptions>(n, options), model_(model), count_(model.residual_count) {
    if constexpr (HasOptions) validate(model, n, options);
    if constexpr (Model::may_lack_jacobian) {
      if (!model.has_jacobian())
        differences_.emplace(n, options.differences, this->box(), this->x_scale(), this->reach(),
                             jacobian_);
    }
    columns_.setZero(n, 3);
  }

  [[nodiscard]] Loss loss() const { return HasOptions ? model_.loss : Loss::linear; }
  [[nodiscard]] double f_scale() const { return model_.f_scale; }
  [[nodiscard]] bool has_absolute_sigma() const { return HasOptions && model_.absolute_sigma; }
  [[nodiscard]] bool has_given_jacobian() const { return model_.has_jacobian(); }
  Jacobian& jacobian() { return jacobian_; }
  [[nodiscard]] bool has_local_sets() const {
    if constexpr (Model::may_be_sparse) return jacobian_.has_local_sets();
    return false;
  }
  [[nodiscard]] double column_norm(Index j) const { return std::sqrt(diagonal()[j]); }

  /// The inverse of the largest norm that each column has had, or 0 if it has no effect.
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
    const double cost = cost_of(r);
    if (cost < least_cost_) {
      least_cost_ = cost;
      lowest_ = latest_;
    }
    return cost;
  }

  /// `may_call` counts a call of the residuals, or forbids it.
  bool gradient(const Vector& x, Vector& g, FunctionRef<bool()> may_call) {
    if (!linearise(x, may_call)) return false;
    jacobian_.multiply_transposed(slopes_of(linearised_->r), g.data());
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
    take_jacobian();
    return true;
  }

  /// Notes that an iteration starts where the Jacobian is, and measures the units there. A column
  /// that shrinks keeps its unit, or its variable would run off to where it has no effect. A fit
  /// with local sets takes the present norms, as Marquardt does: some sets have their minimiser
  /// where their columns vanish, as a distant point has, and the old norms would overdamp them.
  /// False if a column is not finite.
  THALWEG_DETAIL_INLINE bool begin_iteration(double cost) {
    iterate_ = linearised_;
    const double least_norm = least_effect * std::sqrt(2 * cost);
    if (has_local_sets()) columns_.col(1).setZero();
    double sum = 0;
    for (Index j = 0; j < this->size(); ++j) {
      columns_(j, 1) = std::max(columns_(j, 1), column_norm(j));
      const double size = std::max(1.0, std::abs(iterate_->x[j]));
      columns_(j, 2) = diagonal()[j] > 0 ? 1 / std::max(columns_(j, 1), least_norm / size) : 0;
      sum += diagonal()[j];
    }
    return sum < infinity;
  }

  /// Beyond its scale a robust loss has little curvature or none, so the model keeps a share of the
  /// reweighted curvature, all of which would never overshoot. That share follows the ratio of a
  /// step's decrease to the predicted one.
  THALWEG_DETAIL_INLINE void adapt_curvature(double agreement) {
    if (loss() == Loss::linear) return;
    constexpr double overshoot = 0.75;
    constexpr double shortfall = 1.05;
    constexpr double least_share = 1e-3;
    if (agreement < overshoot) least_curvature_ = std::min(1.0, 4 * least_curvature_);
    if (agreement > shortfall) least_curvature_ = std::max(least_share, least_curvature_ / 2);
  }

  /// Adds what is known of a fit. Rounding in the residuals goes with the size of their terms.
  THALWEG_DETAIL_INLINE void complete(Resolution& known) const {
    known.insignificant = insignificant_decrease(known.value, count_ - this->size());
    if (iterate_ == nullptr) return;
    double terms = 0;
    for (Index j = 0; j < this->size(); ++j) terms += diagonal()[j] * square(iterate_->x[j]);
    double squares = square(epsilon<double>) * (terms < infinity ? terms : 0);
    if constexpr (Model::may_lack_jacobian) {
      if (differences_) squares = std::max(squares, square(differences_->measured_noise()));
    }
    known.of_x = 8 * squares;
    // r'e, where e is noise of that norm in no particular direction.
    known.deviation =
        std::max(known.deviation,
                 std::sqrt(squares / 4) * std::sqrt(known.value / static_cast<double>(count_)));
  }

  // A Jacobian without a normal matrix gives products with that, and its diagonal to precondition.

  static constexpr bool has_hessian() { return false; }
  static constexpr bool has_product() { return true; }
  static constexpr bool has_preconditioner() { return true; }

  /// Returns v'J'WJv, which has no cancellation.
  double hessian_product(const Vector& /*x*/, const Vector& v, Vector& product) {
    work_.resize(count_);
    jacobian_.multiply(v.data(), work_.data());
    const double curvature = weights() != nullptr
                                 ? weigh(count_, weights(), work_.data(), work_.data())
                                 : dot(count_, work_.data(), work_.data());
    jacobian_.multiply_transposed(work_.data(), product.data());
    return curvature;
  }

  void precondition(const Vector& g, Vector& z) const {
    for (Index j = 0; j < g.size(); ++j) z[j] = g[j] * units()[j] * units()[j];
  }

  // These three combine the Jacobian with the latest residuals, which are those at x + d.

  void gradient_with_latest_residuals(Vector& out) {
    jacobian_.multiply_transposed(slopes_of(latest_->r), out.data());
  }

  /// out = J'W (r(x + d) - r - Jd)
  void gradient_of_remainder(const Vector& d, Vector& out) {
    work_.resize(count_);
    jacobian_.multiply(d.data(), work_.data());
    for (Index i = 0; i < count_; ++i) {
      work_[i] = latest_->r[i] - linearised_->r[i] - work_[i];
      if (weights() != nullptr) work_[i] *= weights()[i];
    }
    jacobian_.multiply_transposed(work_.data(), out.data());
  }

  /// The cost of r(x + d) + J (other - d).
  double predict_from_latest(const Vector& d, const Vector& other) {
    difference_.resize(d.size());
    combine(this->size(), 1.0, other.data(), -1.0, d.data(), difference_.data());
    jacobian_.multiply(difference_.data(), work_.data());
    combine(size_of(work_), 1.0, latest_->r.data(), 1.0, work_.data(), work_.data());
    return cost_of(work_);
  }

  /// Tests differences before a run may end on them. Returns whether the Jacobian has changed.
  THALWEG_DETAIL_COLD bool check_jacobian([[maybe_unused]] FunctionRef<bool()> may_call) {
    if constexpr (Model::may_lack_jacobian) {
      if (!differences_ || std::exchange(is_checked_, true)) return false;
      bool has_changed = false;
      has_jacobian_ = false;
      const bool is_complete = with_place(may_call, [&](const auto& at) {
        if (!differences_->check(at, true, has_changed)) return false;
        check_pattern(at);
        if (jacobian_.form() == JacobianForm::dense && (has_changed || valleys_ == Valleys::none)) {
          valleys_ = measure_valleys(*differences_, at, this->box(), jacobian_);
          has_changed = has_changed || valleys_ != Valleys::none;
        }
        return true;
      });
      if (is_complete) take_jacobian();
      return has_changed;
    }
    return false;
  }

  /// Whether the Jacobian can tell how far the cost may still fall.
  [[nodiscard]] bool trusts_jacobian() const {
    if constexpr (Model::may_lack_jacobian) {
      if (differences_)
        return differences_->is_smooth() && valleys_ != Valleys::doubtful &&
               missing_entry_.residual < 0;
    }
    return true;
  }

  /// As a share of the columns' norms, in the combinations where they cancel.
  [[nodiscard]] double jacobian_error() const {
    const bool is_measured =
        has_given_jacobian() || (is_checked_ && jacobian_.form() == JacobianForm::dense);
    return is_measured ? epsilon<double> / 8 : std::sqrt(epsilon<double>) / 8;
  }

  /// One that jac_sparsity lacks, if that was found.
  [[nodiscard]] JacobianEntry missing_entry() const { return missing_entry_; }

  /// The first parameter within its bounds whose column is 0, or -1.
  [[nodiscard]] Index first_without_effect(const Vector& x) const {
    for (Index j = 0; j < x.size(); ++j) {
      const Interval range = interval_of(this->box(), j);
      if (diagonal()[j] == 0 && range.lower < x[j] && x[j] < range.upper) return j;
    }
    return -1;
  }

 private:
  using Differencer =
      JacobianDifferences<rows, parameters, Jacobian, HasOptions, Model::may_have_workers>;

  struct Evaluation {
    Vector x;
    Residuals r;
    bool is_set = false;

    [[nodiscard]] bool is_at(const Vector& point) const {
      for (Index j = 0; is_set && j < point.size(); ++j) {
        if (x[j] != point[j]) return false;
      }
      return is_set;
    }
  };

  /// A variable with next to no effect could take a huge step, to where it has none. It is damped
  /// as if its size changed the residuals by this share.
  static constexpr double least_effect = 0.01;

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
    inspect(r);
  }

  void inspect(const Residuals& r) {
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

  [[nodiscard]] THALWEG_DETAIL_INLINE double cost_of(const Residuals& r) const {
    const double squares = dot(size_of(r), r.data(), r.data());
    if (loss() == Loss::linear || !(squares < infinity)) return squares / 2;
    double sum = 0;
    for (Index i = 0; i < count_; ++i) sum += loss_value(loss(), square(r[i] / f_scale()));
    return sum * square(f_scale()) / 2;
  }

  void take_jacobian() {
    if constexpr (Model::may_be_sparse) {
      if (!model_.has_jacobian()) jacobian_.finish_columns();
    }
    if (loss() != Loss::linear) measure_curvatures();
    jacobian_.take_values(weights(), &columns_(0, 0));
    has_jacobian_ = true;
  }

  template <class Use>
  bool with_place(FunctionRef<bool()> may_call, const Use& use) {
    const auto counted_call = [&](const Vector& x, Residuals& r) {
      return may_call() && (call(x, r), true);
    };
    using Place = typename Differencer::Place;
    const Place at{linearised_->x, linearised_->r, precision_.unit(), counted_call};
    if constexpr (Model::may_have_workers) {
      if (model_.residuals_of_batch) {
        SampleQueue<Vector, Residuals> queue(model_.residuals_of_batch);
        const auto announce = [&](const Vector& x) {
          return may_call() && queue.announce(x) < batch_capacity(x.size() + count_);
        };
        const auto take = [&](const Vector& x, Residuals& r) {
          return queue.take(r) ? (inspect(r), true) : counted_call(x, r);
        };
        return use(Place{at.x, at.r, at.precision, take, announce});
      }
    }
    return use(at);
  }

  template <class Place>
  void check_pattern([[maybe_unused]] const Place& at) {
    if constexpr (Model::may_be_sparse) {
      if (model_.pattern && missing_entry_.residual < 0)
        missing_entry_ = find_missing_entry(*differences_, at, jacobian_.by_rows());
    }
  }

  bool difference([[maybe_unused]] FunctionRef<bool()> may_call) {
    if constexpr (Model::may_lack_jacobian) {
      shape_jacobian();
      is_checked_ = false;
      // The first differences may reveal that the residuals are coarser than was assumed.
      for (double assumed = 0; assumed < precision_.unit();) {
        assumed = precision_.unit();
        const bool is_complete = with_place(may_call, [&](const auto& at) {
          if (!differences_->compute(at)) return false;
          if (iterate_ == nullptr) check_pattern(at);
          if (valleys_ != Valleys::none)
            valleys_ = measure_valleys(*differences_, at, this->box(), jacobian_);
          return true;
        });
        if (!is_complete) return false;
      }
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

  void measure_curvatures() {
    curvatures_.resize(count_);
    for (Index i = 0; i < count_; ++i) {
      const auto [weight, curvature] = loss_slopes(loss(), square(linearised_->r[i] / f_scale()));
      curvatures_[i] = std::max(least_curvature_ * weight, curvature);
    }
  }

  /// The derivatives of the cost by the residuals.
  THALWEG_DETAIL_INLINE const double* slopes_of(const Residuals& r) {
    if (loss() == Loss::linear) return r.data();
    work_.resize(count_);
    for (Index i = 0; i < count_; ++i)
      work_[i] = loss_slopes(loss(), square(r[i] / f_scale())).weight * r[i];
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
  double least_cost_ = infinity;

  Jacobian jacobian_;
  bool has_jacobian_ = false;
  std::optional<std::conditional_t<Model::may_lack_jacobian, Differencer, Absent>> differences_;
  JacobianEntry missing_entry_;
  double least_curvature_ = 1;
  bool is_checked_ = false;          ///< The present Jacobian.
  Valleys valleys_ = Valleys::none;  ///< Once some were found, each Jacobian has them measured.
  Residuals curvatures_;
  Residuals work_;
  Vector difference_;
  /// The diagonal of J'WJ, the largest norm that each column has had, and units().
  Eigen::Array<double, parameters, 3, parameters == 1 ? Eigen::RowMajor : Eigen::ColMajor> columns_;
};

}  // namespace thalweg::detail
