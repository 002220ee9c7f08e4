#pragma once

// Gathers the samples of differences, so that workers can evaluate them side by side. They are then
// used in the order of a serial run, which gives the same bits.

#include <algorithm>
#include <functional>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "thalweg/core/types.hpp"

namespace thalweg::detail {

/// Returns the function's value at each point.
template <class Vector, class Value>
using EvaluateBatch = std::function<std::vector<Value>(const std::vector<Vector>& points)>;

/// The most points in a batch, where each takes this many numbers together with its value. That is
/// 32 MB of doubles, unless so few would leave workers idle.
inline std::size_t batch_capacity(Index numbers) {
  return static_cast<std::size_t>(std::max<Index>(32, (Index{1} << 22) / numbers));
}

/// Points that are announced before their values are wanted, in the same order.
template <class Vector, class Value>
class SampleQueue {
 public:
  /// `evaluate` is borrowed.
  explicit SampleQueue(const EvaluateBatch<Vector, Value>& evaluate) : evaluate_(evaluate) {}

  /// Returns the number of points that wait.
  std::size_t announce(const Vector& x) {
    points_.push_back(x);
    return points_.size();
  }

  /// False if no announced point is left.
  bool take(Value& value) {
    if (next_ == values_.size()) {
      if (points_.empty()) return false;
      values_ = evaluate_(std::exchange(points_, {}));
      next_ = 0;
    }
    value = std::move(values_[next_++]);
    return true;
  }

 private:
  const EvaluateBatch<Vector, Value>& evaluate_;
  std::vector<Vector> points_;
  std::vector<Value> values_;
  std::size_t next_ = 0;
};

/// The values that `differentiate(i, f_along_axis)` asks for, one axis after another. Each of its
/// samples may depend on those before, so every round replays the unfinished axes on the values
/// that they have, and evaluates the first that each lacks. Empty once `may_call` refuses.
template <class Vector, class Differentiate, class MayCall>
std::optional<std::vector<double>> sample_axes(const Vector& x, const Differentiate& differentiate,
                                               const MayCall& may_call,
                                               const EvaluateBatch<Vector, double>& evaluate) {
  using Real = typename Vector::Scalar;
  std::vector<std::vector<double>> samples(x.size());
  const auto first_missing = [&](Index i) {
    std::optional<Real> missing;
    std::size_t used = 0;
    differentiate(i, [&](Real coordinate) {
      if (used < samples[i].size()) return samples[i][used++];
      if (!missing) missing = coordinate;
      return not_a_number;
    });
    return missing;
  };

  std::vector<Index> unfinished(x.size());
  std::iota(unfinished.begin(), unfinished.end(), 0);
  for (bool is_allowed = true; !unfinished.empty();) {
    std::vector<Index> axes;
    std::vector<Vector> points;
    while (is_allowed && !unfinished.empty() && points.size() < batch_capacity(x.size())) {
      const Index i = unfinished.back();
      unfinished.pop_back();
      const std::optional<Real> coordinate = first_missing(i);
      is_allowed = !coordinate || may_call();
      if (!coordinate || !is_allowed) continue;
      axes.push_back(i);
      points.emplace_back(x)[i] = *coordinate;
    }
    const std::vector<double> values = points.empty() ? std::vector<double>() : evaluate(points);
    if (!is_allowed) return std::nullopt;
    for (std::size_t k = 0; k < axes.size(); ++k) samples[axes[k]].push_back(values[k]);
    unfinished.insert(unfinished.end(), axes.begin(), axes.end());
  }

  std::vector<double> all;
  for (const std::vector<double>& own : samples) all.insert(all.end(), own.begin(), own.end());
  return all;
}

}  // namespace thalweg::detail
