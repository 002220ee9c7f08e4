#pragma once

// Finds the step for one column of a Jacobian, from the noise and the curvature that it meets.

#include <algorithm>
#include <cmath>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// The second difference of the residuals over their first is the relative error of a forward
/// difference. Noise makes it fall with the step and curvature makes it rise, so this walks towards
/// the least (after Gill, Murray, Saunders and Wright, SIAM J. Sci. Stat. Comput. 4, 1983).
class StepSearch {
 public:
  /// An error that no step need improve on, and one that says nothing of which way is better.
  static constexpr double small_error = 1e-5;
  static constexpr double gross_error = 0.1;

  StepSearch() = default;
  StepSearch(double step, double shortest, double longest)
      : first_(step), step_(step), shortest_(shortest), longest_(longest) {}

  [[nodiscard]] double step() const { return step_; }  ///< To sample next; 0 once it has ended.
  [[nodiscard]] double best_step() const { return best_step_; }
  [[nodiscard]] double error() const { return error_; }  ///< At the best step.

  /// The norm of the noise in the residuals, if a longer step has left the second difference as it
  /// was, and otherwise 0.
  [[nodiscard]] double noise() const { return noise_; }

  /// Whether the variable has no effect nearby, though a long step may reach a jump.
  [[nodiscard]] bool is_flat() const { return saw_no_change_ && !(error_ < gross_error); }

  /// Takes the norms of the two differences. A change that `is_large` beside the residuals is no
  /// noise. Returns whether this is the best step so far.
  bool take(double first, double second, bool is_large) {
    const bool is_undefined = !(first + second < infinity);
    const double error = is_undefined ? infinity : second / first;
    saw_no_change_ = saw_no_change_ || first + second == 0;
    const bool has_gained = error < error_ / 2;
    const bool is_best = error < error_;
    if (has_gained && error < gross_error / 10 && step_ > best_step_ && second < 4 * second_)
      noise_ = second / std::sqrt(6.0);
    if (is_best) best_step_ = step_, error_ = error, second_ = second;
    if (samples_++ == 0) is_growing_ = !is_undefined && !(is_large && first > 0);

    const bool is_blind = is_growing_ ? first + second == 0 || (error >= gross_error && !is_large)
                                      : !(error < gross_error) && first + second != 0;
    const bool goes_on = !is_undefined || !is_growing_;
    // With no change at all, the stride doubles its digits each time.
    const double stride = first + second == 0 ? (leap_ = std::min(square(leap_), 1e8))
                          : is_blind          ? 256
                                              : 16;
    const bool may_go_on = goes_on && (has_gained || (is_blind && !(error_ < gross_error)));
    if (error_ <= small_error || samples_ >= most_samples) {
      step_ = 0;
    } else if (!(may_go_on && move(stride))) {
      turn();
    }
    return is_best;
  }

 private:
  static constexpr int most_samples = 14;

  /// False at the end of the range.
  bool move(double stride) {
    const double next = std::clamp(is_growing_ ? step_ * stride : step_ / stride,
                                   std::min(shortest_, longest_), longest_);
    const bool is_new = is_growing_ ? next > 2 * step_ : 2 * next < step_;
    last_stride_ = stride;
    step_ = next;
    return is_new;
  }

  /// Once, to try the other side of the best step, or what a long stride has passed over.
  void turn() {
    const bool has_other_side =
        best_step_ == first_ || last_stride_ > 16 || !(error_ < gross_error);
    if (std::exchange(has_turned_, true) || !has_other_side) {
      step_ = 0;
      return;
    }
    const bool has_leapt = saw_no_change_ && is_growing_;
    if (has_leapt && best_step_ == 0) return void(step_ = 0);
    if (!has_leapt || error_ < gross_error) step_ = error_ < gross_error ? best_step_ : first_;
    is_growing_ = !is_growing_;
    if (!move(16)) step_ = 0;
  }

  double first_ = 0;
  double step_ = 0;
  double shortest_ = 0;
  double longest_ = 0;
  double best_step_ = 0;
  double error_ = infinity;
  double second_ = 0;
  double noise_ = 0;
  double leap_ = 16;
  double last_stride_ = 0;
  int samples_ = 0;
  bool is_growing_ = true;
  bool has_turned_ = false;
  bool saw_no_change_ = false;
};

}  // namespace thalweg::detail
