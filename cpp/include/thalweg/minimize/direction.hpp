#pragma once

// What the loop asks of a method.

#include <optional>

#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

namespace outcomes {
inline constexpr Outcome uphill_preconditioner{
    Status::not_positive_definite,
    "the preconditioner is not positive definite: it turned the gradient uphill"};
inline constexpr Outcome non_finite_direction{
    Status::non_finite,
    "the search direction is NaN or infinite; check any preconditioner or Hessian"};
}  // namespace outcomes

/// A line to search, from the current point.
template <class Real>
struct SearchLine {
  const Real* d = nullptr;
  double slope = 0;   ///< g'd, or NaN from a method without derivatives.
  double length = 0;  ///< max |d|
  double first_step = 1;
  bool ends_iteration = true;
  std::optional<Outcome> outcome = std::nullopt;  ///< Set instead, to end the run.
  bool is_forecast = false;  ///< Whether the first step minimises a model that is known to be good.

  static SearchLine ending(Outcome outcome) { return {nullptr, 0, 0, 1, true, outcome}; }
};

inline constexpr unsigned takes_preconditioner = 1;
inline constexpr unsigned takes_fixed_steps = 2;
inline constexpr unsigned sets_own_steps = 4;  ///< So a quadratic does not bring exact steps.
inline constexpr unsigned takes_bounds = 8;
inline constexpr unsigned runs_distributed = 16;
inline constexpr unsigned takes_scales = 32;

/// What the loop needs to know about a method before it starts.
struct MethodTraits {
  const char* name = "";
  StepRule default_rule = StrongWolfe{};
  double c2 = loose_c2;  ///< How exact its line searches should be.
  unsigned flags = 0;

  [[nodiscard]] bool has(unsigned flag) const { return (flags & flag) != 0; }
};

/// The part of a minimiser that chooses where to search.
template <class Vector>
class Direction : Pinned {
 public:
  using Real = typename Vector::Scalar;

  virtual ~Direction() = default;

  [[nodiscard]] virtual MethodTraits traits() const = 0;

  /// Called once, before any evaluation.
  virtual void prepare(const Problem<Vector>& /*problem*/) {}

  /// Learns the step rule, and throws if it cannot work with it.
  virtual void set_step_rule(const StepRule& /*rule*/) {}

  /// May rely on iterates.previous() if iterates.last_move().step is not 0.
  virtual SearchLine<Real> next_line(Iterates<Vector>& iterates) = 0;

  /// Follows a line with no acceptable step, or a long run without a smaller gradient. Returns
  /// whether the next line will differ.
  virtual bool restart() { return false; }

  /// The default for a constant step, given the first line.
  virtual double fixed_step(Iterates<Vector>& /*iterates*/, const SearchLine<Real>& /*first*/) {
    return 1;
  }

  /// Where the gradient is small enough, a way down along negative curvature, if one can be seen.
  virtual std::optional<SearchLine<Real>> negative_curvature_line(Iterates<Vector>& /*iterates*/) {
    return std::nullopt;
  }
};

/// Specialised for each method's options: the Direction that they stand for.
template <class Method, class Vector>
class DirectionOf;

/// Holds the direction for a method in place. Its constructor and destructor are not inline, so
/// that `extern template` keeps all of the direction's code out of the caller.
template <class Method, class Vector>
class DirectionSlot : Pinned {
 public:
  DirectionSlot(const Method& method, Index n, const Problem<Vector>& problem);
  ~DirectionSlot();

  Direction<Vector>& get() { return direction_; }

 private:
  DirectionOf<Method, Vector> direction_;
};

template <class Method, class Vector>
DirectionSlot<Method, Vector>::DirectionSlot(const Method& method, Index n,
                                             const Problem<Vector>& /*problem*/)
    : direction_(method, n) {}

template <class Method, class Vector>
DirectionSlot<Method, Vector>::~DirectionSlot() = default;

}  // namespace thalweg::detail
