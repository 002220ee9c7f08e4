#pragma once

// What a solve does at each step of CG: it counts, records, and compares a few numbers.

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "thalweg/core/limits.hpp"
#include "thalweg/core/space.hpp"
#include "thalweg/krylov/cg.hpp"
#include "thalweg/linear/estimates.hpp"
#include "thalweg/linear/outcomes.hpp"

namespace thalweg::detail {

/// Why CG stopped. It can go on from a review or a flat direction.
enum class CgStop : std::uint8_t {
  none,
  at_goal,
  review,  ///< A forecast of the work left is due.
  flat_direction,
  new_preconditioner,
  cut_short,  ///< By a limit or the callback.
  breakdown,
};

struct RunEnd {
  CgStop stop = CgStop::none;
  Outcome outcome = {};  ///< For the last two.
};

/// The iterations of one solve, over all its runs of CG.
struct IterationLog {
  bool keeps_history = false;
  Index iterations = 0;
  std::vector<SolveRecord> history = {};
  SolveRecord::Restart restart = SolveRecord::Restart::none;  ///< Before the next step.

  void add(SolveRecord step) {
    ++iterations;
    step.restart = std::exchange(restart, SolveRecord::Restart::none);
    if (keeps_history) history.push_back(step);
  }

  /// For a run that the next will not continue.
  void note_end(CgStop stop) {
    restart = stop == CgStop::new_preconditioner ? SolveRecord::Restart::with_new_preconditioner
                                                 : SolveRecord::Restart::from_true_residual;
  }
};

struct IterationLimits {
  Index max_iterations;
  Deadline deadline;
  const Space* space;
  Index work;  ///< Of an iteration, for allow_interrupt.

  [[nodiscard]] const Outcome* reached(Index iterations) const {
    if (iterations >= max_iterations) return &outcomes::max_iterations;
    return deadline.is_set() && space->any(deadline.has_passed()) ? &outcomes::max_time : nullptr;
  }
};

/// For one run on one system. Squares are in the recurrence's units, and norms in the caller's.
struct CgMonitor {
  IterationLog* log = nullptr;
  const IterationLimits* limits = nullptr;
  double unit = 1;
  double goal = 0;        ///< For r'r.
  double flat_share = 0;  ///< A direction is flat if p'Ap / p'Mp is this share of `steepest`.
  double steepest = 0;    ///< The largest such quotient so far.
  double outside = 0;     ///< The norm of the residual's part that CG does not see.
  double least_rho = -1;  ///< An |r'z| this small counts as the goal.
  bool allows_indefinite = false;
  bool trusts_next_direction = false;
  Index next_review = 1;
  /// Gets the state and the residual's norm after each step; returns true to stop.
  FunctionRef<bool(const CgState<>&, double)> observer = {};

  RunEnd end = {};
  double lowest = infinity;  ///< The least r'r after a step.

  bool should_stop(const CgState<>& s) {
    if (end.stop != CgStop::none) return true;
    if (const Outcome* limit = limits->reached(log->iterations)) {
      end = {CgStop::cut_short, *limit};
    } else if (s.steps >= next_review) {
      end = {CgStop::review};
    } else if (!std::isfinite(s.rho)) {
      end = {CgStop::breakdown, outcomes::non_finite_preconditioner};
    } else if (s.rho == 0 || (s.rho < 0 && !allows_indefinite)) {
      end = {CgStop::breakdown, outcomes::indefinite_preconditioner};
    }
    return end.stop != CgStop::none;
  }

  bool accepts_direction(const CgState<>& s) {
    double quotient = s.curvature / s.direction_squares;
    if (allows_indefinite) quotient = std::abs(quotient);
    steepest = std::max(steepest, quotient);
    if (!std::isfinite(s.curvature)) {
      end = {CgStop::breakdown, outcomes::non_finite_product};
    } else if (!std::exchange(trusts_next_direction, false) && is_flat(quotient)) {
      end = {CgStop::flat_direction};
    }
    return end.stop == CgStop::none;
  }

  void record_step(const CgState<>& s) {
    const double norm = whole_norm(s.residual_squares);
    log->add({norm, s.alpha, s.beta, unit * std::sqrt(std::abs(s.rho))});
    lowest = std::min(lowest, s.residual_squares);
    if (s.residual_squares <= goal || std::abs(s.rho) <= least_rho) end = {CgStop::at_goal};
    if (observer && observer(s, norm)) end = {CgStop::cut_short, outcomes::stopped};
    allow_interrupt(limits->work);
  }

  [[nodiscard]] bool is_flat(double quotient) const { return quotient <= flat_share * steepest; }

  [[nodiscard]] double whole_norm(double squares) const {
    const double norm = unit * std::sqrt(squares);
    return outside > 0 ? std::hypot(norm, outside) : norm;
  }

  void resume(Index review_at) {
    end = {};
    next_review = review_at;
  }
};

}  // namespace thalweg::detail
