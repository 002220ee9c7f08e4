#pragma once

// How a run ends.

#include <cstdint>

#include "thalweg/core/types.hpp"

namespace thalweg {

/// How a run ended. `converged` is the only success.
enum class Status : std::uint8_t {
  converged,
  max_iterations,
  max_evaluations,
  max_time,
  stalled,
  line_search_failed,
  not_positive_definite,
  unbounded,
  non_finite,
  stopped,
};

inline const char* to_string(Status status) {
  switch (status) {
    case Status::converged: return "converged";
    case Status::max_iterations: return "max_iterations";
    case Status::max_evaluations: return "max_evaluations";
    case Status::max_time: return "max_time";
    case Status::stalled: return "stalled";
    case Status::line_search_failed: return "line_search_failed";
    case Status::not_positive_definite: return "not_positive_definite";
    case Status::unbounded: return "unbounded";
    case Status::non_finite: return "non_finite";
    case Status::stopped: return "stopped";
  }
  return "unknown";
}

/// The part that all results share. The reason is a string literal, so that ending a run allocates
/// nothing; each result's message() adds the numbers.
struct Outcome {
  Status status = Status::max_iterations;
  const char* reason = "the run has not ended";

  [[nodiscard]] bool success() const { return status == Status::converged; }
};

/// Calls of the user's functions.
struct Evaluations {
  Index values = 0;
  Index gradients = 0;
  Index hessians = 0;  ///< Matrices or products.
};

namespace detail::outcomes {

inline constexpr Outcome max_iterations{Status::max_iterations, "the iteration limit was reached"};
inline constexpr Outcome max_evaluations{Status::max_evaluations,
                                         "the evaluation limit was reached"};
inline constexpr Outcome max_time{Status::max_time, "the time limit was reached"};
inline constexpr Outcome stopped{Status::stopped, "the callback asked to stop"};

}  // namespace detail::outcomes
}  // namespace thalweg
