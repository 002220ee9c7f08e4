#pragma once

// The loop of every minimiser.

#include <cstdint>

#include "thalweg/minimize/monitor.hpp"
#include "thalweg/minimize/step.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome undefined_step{
    Status::non_finite,
    "a fixed step landed where f is NaN or infinite; use a shorter step or a line search"};
}  // namespace outcomes

/// Why the loop stopped. What that means is for the Judge to say.
struct Stop {
  enum Kind : std::uint8_t {
    iterated,  ///< The monitor wants the new iterate judged.
    no_step,   ///< No line of the iteration gave a step.
    forecast,  ///< The next step would gain little.
    ended,     ///< For the reason in `outcome`.
  };

  Kind kind;
  const Outcome* outcome = nullptr;
};

/// A direction gives a line, a step rule moves x along it, and a monitor watches (Nocedal and
/// Wright, Numerical Optimization, chapter 3). An iteration of most methods is a single line.
template <class Problem, class Direction>
Stop descend(Iterates<Problem>& x, Direction& direction, Stepper<Problem, Direction>& stepper,
             Monitor<Problem>& monitor) {
  const auto limit_reached = [&] { return x.objective().limit_reached(); };
  do {
    monitor.begin_iteration(x);
    for (bool has_more_lines = true; has_more_lines;) {
      auto line = direction.next_line(x);
      if (limit_reached()) return {Stop::ended, limit_reached()};
      if (line.ending) return {Stop::ended, line.ending};
      if (monitor.forecasts_end(x, line)) return {Stop::forecast};

      direction.try_line(x, line);
      const StepKind step = stepper.step(x, line, monitor.iterations());
      if (step == StepKind::accepted) monitor.note_move(x);
      if (step == StepKind::unbounded) return {Stop::ended, &outcomes::unbounded_below};
      if (step == StepKind::undefined) return {Stop::ended, &outcomes::undefined_step};
      if (limit_reached()) return {Stop::ended, limit_reached()};
      has_more_lines = !line.ends_iteration;
    }
    if (!monitor.has_moved()) return {Stop::no_step};
    x.complete_current();
  } while (!monitor.end_iteration(x));
  return {Stop::iterated};
}

}  // namespace thalweg::detail
