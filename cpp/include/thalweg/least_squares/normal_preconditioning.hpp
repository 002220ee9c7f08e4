#pragma once

// The preconditioner of a linear least-squares problem, and when to form A'A for a better one.

#include <algorithm>
#include <memory>
#include <optional>
#include <string>

#include "thalweg/direct/orthogonal_factor.hpp"
#include "thalweg/least_squares/design.hpp"
#include "thalweg/linear/preconditioning.hpp"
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

/// The Cholesky factor of A'A + damp^2 I, but from an orthogonal factorisation of A. CG then loses
/// no more digits than A's own condition number costs (Björck, Linear Algebra Appl. 88, 1987).
class OrthogonalPreconditioner final : public Preconditioner<double> {
 public:
  /// Infinite if the factor would not fit in memory.
  static double time_to_build(const Design& a) {
    // Its products are with one vector at a time.
    constexpr double slower = 6;
    const auto entries = static_cast<double>(std::min(a.rows(), a.cols()) * a.cols());
    return fits_in_memory(40 * entries)
               ? slower * costs::per_flop * OrthogonalFactor<-1>::flops(a.rows(), a.cols())
               : infinity;
  }

  /// Without damping, the columns are scaled to length 1 by the inverse squares in `weights`.
  OrthogonalPreconditioner(const StoredDesign& a, double damp, const double* weights)
      : Preconditioner(Traits::strong(Cholesky::name)), factors_(a.cols()), damping_(square(damp)) {
    for (Index j = 0; j < a.cols(); ++j) factors_[j] = damp > 0 ? 1 : std::sqrt(weights[j]);
    factor_.factorise(a.rows(), a.cols(), [&](Index top, Index count, double* block) {
      a.write_rows(factors_.data(), top, count, block);
    });
  }

  /// It never leaves the range of A', where the solution lies if there is damping.
  [[nodiscard]] bool needs_start_in_range() const {
    return damping_ > 0 && factor_.rank() < factors_.size();
  }

  double apply(const double* r, double* z) override {
    const Index n = factors_.size();
    weigh(n, factors_.data(), r, z);
    factor_.solve(damping_, z, z);
    weigh(n, factors_.data(), z, z);
    return dot(n, r, z);
  }

 private:
  OrthogonalFactor<-1> factor_;
  Buffer<double> factors_;
  double damping_;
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
        is_automatic_(choice.name == Automatic::name),
        may_factorise_(a_ != nullptr && (is_automatic_ || choice.name == Cholesky::name)) {
    const bool is_plain = choice.name == NoPreconditioner::name || (is_automatic_ && a_ == nullptr);
    require(a_ != nullptr || is_plain || choice.inverse,
            "this preconditioner needs the entries of A, which an operator does not show");
    diagonal_.resize(a.cols());
    if (a_ != nullptr) {
      a_->column_squares(diagonal_.data());
    } else {
      const auto transposed = [&](const double* y, double* x) { a.multiply_transposed(y, x); };
      estimate_column_squares(a.rows(), a.cols(), transposed, nullptr, diagonal_.data());
    }
    for (double& entry : diagonal_) entry += square(damp);
    const double largest = max_abs(a.cols(), diagonal_.data());
    require(largest < infinity || a_ == nullptr, "A is too large to be squared");
    scaling_.emplace(diagonal_);
    if (choice.inverse) {
      own_ = std::make_unique<UserPreconditioner<Real>>(std::move(choice.inverse));
    } else if (is_plain) {
      // A multiple of the identity keeps p'A'Ap in range.
      const bool is_usable = largest > 0 && largest < infinity;
      own_ = std::make_unique<ColumnScaling>(
          Buffer<double>(a.cols(), is_usable ? std::ldexp(1.0, std::ilogb(largest)) : 1),
          NoPreconditioner::name);
    } else if (!is_automatic_ && choice.name != Jacobi::name) {
      if (a_->rows() < a_->cols() && factorise_orthogonally(a_->time_to_form())) return;
      if (a_->time_to_form() == infinity)
        fail<TooLarge>("A'A will not fit in memory; use preconditioner 'auto'");
      form();
    }
  }

  Preconditioner<Real>& current() {
    if (orthogonal_) return *orthogonal_;
    return own_ ? *own_ : formed_ && has_left_jacobi() ? formed_->current() : *scaling_;
  }

  /// The squared norms of the columns, and their inverses. For an operator they are estimates.
  [[nodiscard]] const double* column_squares() const { return diagonal_.data(); }
  [[nodiscard]] const double* column_weights() const { return scaling_->traits().weights; }

  [[nodiscard]] bool is_orthogonal() const { return orthogonal_ != nullptr; }

  [[nodiscard]] bool needs_start_in_range() const {
    return orthogonal_ && orthogonal_->needs_start_in_range();
  }

  /// If the caller's choice allows, and it takes no more than this time. Returns whether it did.
  bool factorise_orthogonally(double time) {
    if (!may_factorise_ || orthogonal_) return false;
    const double price = OrthogonalPreconditioner::time_to_build(*a_);
    if (price == infinity || price > time) return false;
    orthogonal_ = std::make_unique<OrthogonalPreconditioner>(*a_, damp_, column_weights());
    return true;
  }

  const char* name() { return current().traits().name; }

  /// How many times larger s'M^-1 s may be than the scaled s's, for an s in the null space of A.
  [[nodiscard]] double amplification() const {
    return !orthogonal_ && formed_ && has_left_jacobi() ? 1 / shift_share : 0;
  }

  /// Returns whether the preconditioner has changed.
  bool improve(Forecast forecast, const Deadline& deadline) {
    if (a_ == nullptr)
      return is_automatic_ && own_ && forecast.done > most_unscaled && scale_operator();
    if (!may_factorise_ || orthogonal_) return false;
    const double iteration = costs::jacobi_iteration(
        {static_cast<double>(a_->rows() + a_->cols()), 2 * static_cast<double>(a_->entries())});
    const double left = std::max({forecast.iterations, forecast.done / 2, fewest_iterations});
    const double budget = std::max(negligible_time, forecast.solves * left * iteration);
    if (formed_ && !time_to_form_) time_to_form_ = a_->time_to_form();
    if (formed_ && forecast.done > 0 && formed_->current().factorisation() != nullptr) {
      // CG on a factor ends within a step or two, unless A'A has eigenvalues near the shift.
      const double spent = forecast.done * iteration + *time_to_form_;
      if (factorise_orthogonally(std::max(patience * spent, negligible_time))) return true;
    }
    if (!is_automatic_) return false;
    if (!formed_) {
      if (!time_to_form_) time_to_form_ = a_->time_to_form();
      // A wide A has a factor of its own size, which is far less than that of A'A.
      if (a_->rows() < a_->cols() &&
          (a_->is_dense() || OrthogonalPreconditioner::time_to_build(*a_) < *time_to_form_))
        return factorise_orthogonally(budget);
      if ((a_->is_dense() ? 1 : set_up_over_forming) * *time_to_form_ > budget) return false;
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
  /// An orthogonal factor may take this many times what has been spent without one.
  static constexpr double patience = 10;
  /// Even a full factor of this order takes about that time.
  static constexpr Index most_for_any_factor = 500;
  /// This share of its diagonal makes A'A definite. It stands far enough above rounding that the
  /// null space of A stays out of x, and CG makes up for it.
  static constexpr double shift_share = 1e-10;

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
  bool may_factorise_;
  Buffer<double> diagonal_;
  std::optional<ColumnScaling> scaling_;
  PreconditionerPointer<Real> own_;
  std::unique_ptr<OrthogonalPreconditioner> orthogonal_;
  std::optional<double> time_to_form_;
  OperatorPointer<Real> normal_;
  std::optional<Preconditioning<Real>> formed_;
};

}  // namespace thalweg::detail
