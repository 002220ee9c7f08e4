#pragma once

// The curvature that Gauss and Newton's model lacks where the residuals stay large.

#include <algorithm>
#include <cmath>

#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// S stands for the sum of r_i times the Hessian of r_i, and is learnt from the changes in J
/// (Dennis, Gay and Welsch, ACM TOMS 7, 1981). It is used after a step that it predicted better
/// than J'J alone did.
template <class Problem>
class SecantTerm {
  using Vector = typename Problem::Vector;
  using Square = typename Problem::Jacobian::Square;

 public:
  /// Null while J'J alone is the better model.
  [[nodiscard]] const Square* matrix() const { return is_in_use_ ? &s_ : nullptr; }
  void suspend() { is_in_use_ = false; }
  [[nodiscard]] bool is_learning() const { return is_learning_; }

  /// For a step d that changed f by `change`, while the Jacobian is still that of its start.
  THALWEG_DETAIL_OUT_OF_LINE void note_trial(Problem& problem, const Vector& g, const Vector& d,
                                             double change) {
    const auto n = problem.size();
    if (!std::exchange(is_learning_, true)) {
      s_.setZero(n, n);
      for (Vector* vector : {&crossed_, &work_}) vector->resize(n);
    }
    multiply_columns(n, n, problem.jacobian().gram()->data(), d.data(), work_.data());
    const double error = change - dot(n, g.data(), d.data()) - dot(n, d.data(), work_.data()) / 2;
    multiply_columns(n, n, s_.data(), d.data(), work_.data());
    is_better_ = std::abs(error - dot(n, d.data(), work_.data()) / 2) <= std::abs(error);
    problem.gradient_with_latest_residuals(crossed_);
    has_trial_ = true;
  }

  /// After that step, with z = (J - J')^T r and y = g - g': S is scaled down if it was too large,
  /// and then changed as little as gives Sd = z.
  THALWEG_DETAIL_INLINE void update(const Iterates<Problem>& x, const Vector& d) {
    is_in_use_ = false;
    if (rarely(std::exchange(has_trial_, false)) && x.last_move().step == 1) learn(x, d);
  }

 private:
  THALWEG_DETAIL_OUT_OF_LINE void learn(const Iterates<Problem>& x, const Vector& d) {
    const auto n = x.size();
    Vector& z = crossed_;
    combine(n, 1.0, x.current().g.data(), -1.0, z.data(), z.data());
    const double dz = dot(n, d.data(), z.data());
    const double dsd = dot(n, d.data(), work_.data());
    const double kept = std::abs(dz) < std::abs(dsd) ? std::abs(dz / dsd) : 1;
    combine(n, 1.0, z.data(), -kept, work_.data(), z.data());
    Vector& y = work_;
    combine(n, 1.0, x.current().g.data(), -1.0, x.previous().g.data(), y.data());
    const double dy = dot(n, d.data(), y.data());
    for (Index k = 0; k < n * n; ++k) s_.data()[k] *= kept;
    if (dy > 0) {
      // S += uy' + yu', with u = w / d'y - d'w y / (2 (d'y)^2) and w = z - Sd.
      combine(n, 1 / dy, z.data(), -(dz - kept * dsd) / dy / dy / 2, y.data(), z.data());
      update_columns<double>(n, n, {z.data(), y.data(), y.data(), z.data()}, s_.data());
    }
    is_learning_ = max_abs(n * n, s_.data()) < infinity;
    is_in_use_ = is_learning_ && is_better_;
  }

  Square s_;
  Vector crossed_;  ///< The old Jacobian's product with the new residuals.
  Vector work_;     ///< Sd, between the two calls.
  bool is_learning_ = false;
  bool has_trial_ = false;
  bool is_better_ = false;
  bool is_in_use_ = false;
};

}  // namespace thalweg::detail
