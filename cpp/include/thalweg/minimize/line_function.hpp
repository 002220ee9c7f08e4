#pragma once

// The objective along a line, as step rules see it.

#include <cmath>
#include <optional>

#include "thalweg/line_search/line.hpp"
#include "thalweg/minimize/iterates.hpp"

namespace thalweg::detail {

/// phi(step) = f(x + step d), from the current iterate.
template <class Vector>
class LineFunction final : public Line {
  using Real = typename Vector::Scalar;

 public:
  LineFunction(Iterates<Vector>& iterates, const Real* d, const Start& start)
      : Line(start), iterates_(iterates), d_(d) {
    iterates.begin_line();
  }

  std::optional<double> exact_curvature() override {
    if (!iterates_.problem().is_quadratic || iterates_.box()) return std::nullopt;
    return iterates_.curvature_along(d_);
  }

  /// Makes a trial the current iterate. False if the gradient there cannot be had or is not finite.
  bool move_to(const Trial& trial) {
    const bool with_slope = !std::isnan(origin().slope);
    const std::optional<Sample> found = sample(trial.step, with_slope);
    if (!found || !std::isfinite(found->value) || (with_slope && !std::isfinite(found->slope))) {
      return false;
    }
    constexpr double well_clear = 100;
    iterates_.accept({trial.step, trial.change, origin().slope,
                      with_slope ? found->slope : not_a_number, 0,
                      std::abs(trial.change) > well_clear * noise()});
    return true;
  }

 private:
  std::optional<Sample> sample(double step, bool with_slope) override {
    Point<Vector>* point = iterates_.try_step(d_, step);
    if (point == nullptr) return std::nullopt;
    if (!std::isfinite(point->f) || !(with_slope || point->has_gradient)) return Sample{point->f};
    if (!iterates_.objective().gradient(*point)) return std::nullopt;
    if (step != sloped_step_) slope_ = iterates_.slope_at(*point, d_);
    sloped_step_ = step;
    return Sample{point->f, slope_, true};
  }

  Iterates<Vector>& iterates_;
  const Real* d_;
  double sloped_step_ = not_a_number;
  double slope_ = 0;
};

}  // namespace thalweg::detail
