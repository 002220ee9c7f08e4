#pragma once

// The preconditioner of a linear least-squares problem.

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "thalweg/least_squares/absorption.hpp"
#include "thalweg/least_squares/normal_candidates.hpp"
#include "thalweg/linear/planning/planner.hpp"
#include "thalweg/precondition/user.hpp"

namespace thalweg::detail {

/// The squared norms of the columns, which are the diagonal of A'A, need no product.
class ColumnScaling final : public Preconditioner<double> {
 public:
  explicit ColumnScaling(const Buffer<double>& diagonal, const char* name = "jacobi")
      : Preconditioner({name, PreconditionerForm::diagonal, true}), weights_(diagonal.size()) {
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
class NormalPreconditioning : Pinned {
 public:
  NormalPreconditioning(Design& a, double damp, NormalChoice choice)
      : is_automatic_(choice.name == Automatic::name),
        may_factorise_(a.stored() != nullptr && (is_automatic_ || choice.name == Cholesky::name)),
        diagonal_(a.cols()) {
    StoredDesign* stored = a.stored();
    const bool is_plain =
        choice.name == NoPreconditioner::name || (is_automatic_ && stored == nullptr);
    require(stored != nullptr || is_plain || choice.inverse,
            "this preconditioner needs the entries of A, which an operator does not show");
    if (stored != nullptr) {
      stored->column_squares(diagonal_.data());
    } else {
      const auto transposed = [&](const double* y, double* x) { a.multiply_transposed(y, x); };
      estimate_column_squares(a.rows(), a.cols(), transposed, nullptr, diagonal_.data());
    }
    for (double& entry : diagonal_) entry += square(damp);
    const double largest = max_abs(a.cols(), diagonal_.data());
    require(largest < infinity || stored == nullptr, "A is too large to be squared");
    scaling_.emplace(diagonal_);
    if (stored != nullptr) equations_.emplace(*stored, damp, diagonal_.data(), column_weights());
    if (choice.inverse) {
      own_ = std::make_unique<UserPreconditioner<Real>>(std::move(choice.inverse));
    } else if (is_plain) {
      // A multiple of the identity keeps p'A'Ap in range.
      const bool is_usable = largest > 0 && largest < infinity;
      own_ = std::make_unique<ColumnScaling>(
          Buffer<double>(a.cols(), is_usable ? std::ldexp(1.0, std::ilogb(largest)) : 1),
          NoPreconditioner::name);
    } else if (is_automatic_) {
      may_absorb_ = !stored->is_dense();
      planner_.emplace(
          std::make_unique<NormalCandidates<Real>>(*equations_, std::move(choice.recipe)));
    } else if (choice.name != Jacobi::name) {
      if (a.rows() < a.cols() && factorise_orthogonally(equations_->time_to_form())) return;
      if (equations_->time_to_form() == infinity)
        fail<TooLarge>("A'A will not fit in memory; use preconditioner 'auto'");
      set_up_preconditioner([&] { adopt(choice.recipe.build(equations_->form())); });
    }
  }

  Preconditioner<Real>& current() { return own_ ? *own_ : *scaling_; }

  /// The squared norms of the columns, and their inverses. For an operator they are estimates.
  [[nodiscard]] const double* column_squares() const { return diagonal_.data(); }
  [[nodiscard]] const double* column_weights() const { return scaling_->traits().weights; }

  [[nodiscard]] bool is_orthogonal() const {
    return equations_ && equations_->orthogonal() != nullptr;
  }

  [[nodiscard]] bool needs_start_in_range() const {
    return is_orthogonal() && equations_->orthogonal()->needs_start_in_range();
  }

  /// If the caller's choice allows, and it takes no more than this time. Returns whether it did.
  bool factorise_orthogonally(double time) {
    if (!may_factorise_ || is_orthogonal()) return false;
    const double price = OrthogonalPreconditioner::time_to_build(equations_->design());
    return price < infinity && price <= time && adopt(equations_->orthogonal_factor());
  }

  const char* name() { return current().traits().name; }

  /// How many times larger s'M^-1 s may be than the scaled s's, for an s in the null space of A.
  [[nodiscard]] double amplification() const {
    return is_shifted_ ? 1 / NormalEquations::shift_share : 0;
  }

  /// Returns whether the preconditioner has changed.
  bool improve(const Forecast& forecast, const Deadline& deadline) {
    if (!equations_)
      return is_automatic_ && own_ && forecast.done > most_unscaled && scale_operator();
    if (is_orthogonal()) return false;
    if (std::exchange(may_absorb_, false) && absorb(deadline)) return true;
    if (is_absorbing_ || current().factorisation() != nullptr) {
      // CG on a factor ends within a step or two, unless A'A has eigenvalues near the shift.
      const double spent = forecast.done * equations_->step() + equations_->time_to_form();
      return forecast.done > 0 && factorise_orthogonally(std::max(
                                      patience * spent, NormalCandidates<Real>::negligible_time));
    }
    PreconditionerPointer<Real> stronger;
    if (planner_) run_until(deadline, [&] { stronger = planner_->improve(forecast); });
    return adopt(std::move(stronger));
  }

 private:
  /// An orthogonal factor may take this many times what has been spent without one.
  static constexpr double patience = 10;

  /// An operator's columns are left as they are, which gives the shortest x, for this many steps.
  static constexpr double most_unscaled = 1000;

  /// By their estimated norms, if those differ by far more than estimates do.
  bool scale_operator() {
    constexpr double least_spread = 1e8;
    const Index n = diagonal_.size();
    if (max_abs(n, diagonal_.data()) * max_abs(n, column_weights()) < least_spread) return false;
    own_.reset();
    return true;
  }

  /// It takes about as long as the fewest iterations that CG would need without it. A small
  /// problem is left to a factor.
  bool absorb(const Deadline& deadline) {
    if (equations_->time_to_form() < NormalCandidates<Real>::negligible_time) return false;
    const StoredDesign& a = equations_->design();
    run_until(deadline, [&] {
      is_absorbing_ = adopt(Absorption<Real>::make(a.by_rows(), a.by_columns(), diagonal_.data(),
                                                   NormalEquations::shift_share, deadline));
    });
    return is_absorbing_;
  }

  /// Takes one that was built from A or A'A. False for null.
  bool adopt(PreconditionerPointer<Real> built) {
    if (!built) return false;
    own_ = std::move(built);
    is_shifted_ = !is_orthogonal() && own_->traits().form != PreconditionerForm::diagonal;
    return true;
  }

  bool is_automatic_;
  bool may_factorise_;
  Buffer<double> diagonal_;
  std::optional<ColumnScaling> scaling_;
  std::optional<NormalEquations> equations_;  ///< If A is stored.
  std::optional<Planner<Real>> planner_;
  PreconditionerPointer<Real> own_;  ///< In place of the scaling.
  bool is_shifted_ = false;
  bool may_absorb_ = false;
  bool is_absorbing_ = false;
};

}  // namespace thalweg::detail
