#pragma once

// The preconditioner of a linear least-squares problem, and when to form A'A for a better one.

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "thalweg/krylov/identity.hpp"
#include "thalweg/least_squares/design.hpp"
#include "thalweg/linear/preconditioning.hpp"
#include "thalweg/precondition/user.hpp"

namespace thalweg::detail {

/// The squared norms of the columns, which are the diagonal of A'A, need no product.
class ColumnScaling final : public Preconditioner<double> {
 public:
  explicit ColumnScaling(const Buffer<double>& diagonal)
      : Preconditioner({"jacobi", PreconditionerForm::diagonal, true}), weights_(diagonal.size()) {
    for (Index j = 0; j < diagonal.size(); ++j) weights_[j] = diagonal[j] > 0 ? 1 / diagonal[j] : 0;
    traits_.weights = weights_.data();
  }

  double apply(const double* r, double* z) override {
    return weigh(weights_.size(), weights_.data(), r, z);
  }

 private:
  Buffer<double> weights_;
};

/// How the caller wants the normal equations preconditioned.
struct NormalChoice {
  std::string name;       ///< Of a built-in preconditioner.
  Recipe<double> recipe;  ///< For A'A, where that is formed.
  OperatorPointer<double> inverse = nullptr;
};

template <class Real>
class NormalPreconditioning {
 public:
  NormalPreconditioning(Design& a, double damp, NormalChoice choice)
      : a_(a.stored()),
        damp_(damp),
        recipe_(std::move(choice.recipe)),
        is_automatic_(choice.name == Automatic::name) {
    const bool is_plain = choice.name == NoPreconditioner::name || (is_automatic_ && a_ == nullptr);
    require(a_ != nullptr || is_plain || choice.inverse,
            "this preconditioner needs the entries of A, which an operator does not show");
    if (a_ != nullptr) {
      diagonal_.resize(a.cols());
      a_->column_squares(diagonal_.data());
      for (double& entry : diagonal_) entry += square(damp);
      require(max_abs(a.cols(), diagonal_.data()) < infinity, "A is too large to be squared");
      scaling_.emplace(diagonal_);
    }
    if (choice.inverse) {
      own_ = std::make_unique<UserPreconditioner<Real>>(std::move(choice.inverse));
    } else if (is_plain) {
      own_ = std::make_unique<IdentityPreconditioner<Real>>(a.cols());
    } else if (!is_automatic_ && choice.name != Jacobi::name) {
      if (a_->time_to_form() == infinity)
        fail<TooLarge>("A'A will not fit in memory; use preconditioner 'auto'");
      form();
    }
  }

  Preconditioner<Real>& current() {
    return own_ ? *own_ : formed_ && has_left_jacobi() ? formed_->current() : *scaling_;
  }

  /// The inverse squared norms of the columns; null if those are unknown.
  [[nodiscard]] const double* column_weights() const {
    return scaling_ ? scaling_->traits().weights : nullptr;
  }

  const char* name() { return current().traits().name; }

  /// How many times larger s'M^-1 s may be than the scaled s's, for an s in the null space of A.
  [[nodiscard]] double amplification() const {
    return formed_ && has_left_jacobi() ? 1 / shift_share : 0;
  }

  /// Returns whether the preconditioner has changed.
  bool improve(Forecast forecast, const Deadline& deadline) {
    if (!is_automatic_ || a_ == nullptr) return false;
    const double iteration = costs::jacobi_iteration(
        {static_cast<double>(a_->rows() + a_->cols()), 2 * static_cast<double>(a_->entries())});
    if (!formed_) {
      if (!time_to_form_) time_to_form_ = a_->time_to_form();
      const double left = std::max({forecast.iterations, forecast.done / 2, fewest_iterations});
      const double price = (a_->is_dense() ? 1 : set_up_over_forming) * *time_to_form_;
      if (price > std::max(negligible_time, forecast.solves * left * iteration)) return false;
      // A factor also shows what a small residual hides, so it is taken wherever it is cheap.
      if (a_->is_dense() || a_->cols() <= most_for_any_factor)
        recipe_ = recipe_of<Real>(Cholesky{});
      form();
      if (has_left_jacobi()) return true;
    }
    if (!has_left_jacobi()) {
      // The planner prices iterations with A'A, and these are with A.
      const double ratio =
          iteration / costs::jacobi_iteration({static_cast<double>(a_->cols()),
                                               static_cast<double>(work_of(*normal_))});
      forecast.done *= ratio;
      forecast.iterations *= ratio;
    }
    return formed_->improve(forecast, deadline);
  }

 private:
  /// Forming A'A pays only if something stronger is then built from it.
  static constexpr double set_up_over_forming = 3;
  /// Hardly any problem is solved in fewer by scaling alone.
  static constexpr double fewest_iterations = 20;
  static constexpr double negligible_time = 3e6;
  /// Even a full factor of this order takes about that time.
  static constexpr Index most_for_any_factor = 500;
  /// This share of its diagonal makes A'A definite. It stands far enough above rounding that the
  /// null space of A stays out of x, and CG makes up for it.
  static constexpr double shift_share = 1e-10;

  [[nodiscard]] bool has_left_jacobi() const {
    return formed_->traits().form != PreconditionerForm::diagonal;
  }

  void form() {
    Buffer<double> shifts(diagonal_.size());
    for (Index j = 0; j < shifts.size(); ++j)
      shifts[j] = diagonal_[j] > 0 ? square(damp_) + shift_share * diagonal_[j] : 1;
    normal_ = a_->normal_matrix(shifts.data());
    formed_.emplace(recipe_, *normal_);
  }

  StoredDesign* a_;
  double damp_;
  Recipe<Real> recipe_;
  bool is_automatic_;
  Buffer<double> diagonal_;
  std::optional<ColumnScaling> scaling_;
  PreconditionerPointer<Real> own_;
  std::optional<double> time_to_form_;
  OperatorPointer<Real> normal_;
  std::optional<Preconditioning<Real>> formed_;
};

}  // namespace thalweg::detail
