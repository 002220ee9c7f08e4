#pragma once

// How a solver has been used, from which the planner tells how it will be.

#include <algorithm>
#include <utility>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Work that has been done.
struct Effort {
  double iterations = 0;
  double gain = 0;
  double solves = 0;

  void operator+=(const Effort& more) {
    *this = {iterations + more.iterations, gain + more.gain, solves + more.solves};
  }
};

/// Counts solves and updates.
class Usage {
 public:
  /// `solves` will share this matrix and, if `is_promised`, each later one.
  void expect(double solves, bool is_promised) {
    expected_ = solves;
    promised_ = is_promised ? solves : 0;
  }

  void note_solves(double solves) {
    solves_ += solves;
    on_matrix_ += solves;
  }

  void note_update() {
    updates_ += on_matrix_ > 0 ? 1 : 0;
    on_last_matrix_ = std::exchange(on_matrix_, 0);
    expected_ = promised_;
  }

  [[nodiscard]] double promised() const { return promised_; }

  // For the present matrix.
  [[nodiscard]] double expected_left() const { return expected_ - on_matrix_; }
  [[nodiscard]] double promised_left() const { return promised_ - on_matrix_; }

  /// At least as many as have been made.
  [[nodiscard]] double solves_to_come() const { return std::max(solves_, expected_left()); }

  [[nodiscard]] double solves_per_matrix() const {
    return std::max({1.0, promised_, on_last_matrix_, on_matrix_});
  }

  [[nodiscard]] double updates_among(double solves) const {
    return updates_ > 0 ? std::min(updates_, updates_ * solves / solves_) : 0;
  }

 private:
  double expected_ = 1;
  double promised_ = 0;
  double solves_ = 0;
  double on_matrix_ = 0;
  double on_last_matrix_ = 0;
  double updates_ = 0;
};

/// What a preconditioner loses while it *lags*: it was made for earlier values of the matrix, or is
/// a rounded factor.
struct Lag {
  Effort fresh;       ///< From its set-up until the next update.
  double solves = 0;  ///< Since its set-up.
  double lost = 0;    ///< Iterations, beyond those that it would have taken when fresh.
  bool has_new_values = false;
  bool is_on_trial = false;  ///< It has yet to finish a solve with the present values.
};

/// Binary exponential backoff: values that change too much for one trial will mostly do so for the
/// next, so each failure doubles the updates that get none.
class Backoff {
 public:
  /// Counts an update.
  bool allows_trial() { return --pause_ < 0; }
  void note(bool has_failed) { pause_ = last_pause_ = has_failed ? 2 * last_pause_ + 1 : 0; }

 private:
  Index pause_ = 0;
  Index last_pause_ = 0;
};

}  // namespace thalweg::detail
