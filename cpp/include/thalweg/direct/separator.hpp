#pragma once

// A vertex separator, and the local moves that make it lighter.

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// Two sides, 0 and 1, with no edge between them, and the vertices that keep them apart.
struct Separator {
  static constexpr std::uint8_t between = 2;

  std::vector<std::uint8_t> side_of;
  std::array<Index, 3> weights{};

  /// The size of the separator for what it parts. It admits uneven sides where they save enough.
  [[nodiscard]] double cost() const {
    // A side below this share leaves the dissection nearly where it was.
    constexpr double least_share = 0.2;
    const auto lighter = static_cast<double>(std::min(weights[0], weights[1]));
    const auto heavier = static_cast<double>(std::max(weights[0], weights[1]));
    if (lighter == 0) return infinity;
    const double lopsided = std::max(1.0, least_share * (lighter + heavier) / lighter);
    return static_cast<double>(weights[between] + 1) * square(lopsided) / (lighter * heavier);
  }

  void move(Column v, Column weight, std::uint8_t to) {
    weights[side_of[v]] -= weight;
    weights[to] += weight;
    side_of[v] = to;
  }
};

/// Vertices by their gain, rounded to a quarter of the mean weight. Of equal ones the latest comes
/// first, so that moves follow each other. A vertex may be in it several times.
class GainQueue {
 public:
  explicit GainQueue(const Graph& graph)
      : scale_(4 * static_cast<float>(graph.size) / static_cast<float>(graph.total_weight)) {}

  void clear() {
    entries_.clear();
    latest_.fill(none);
    top_ = 0;
  }

  void push(Column v, Column gain) {
    const auto level = static_cast<int>(
        std::clamp<float>(level_of_zero + scale_ * static_cast<float>(gain), 0, levels - 1));
    entries_.push_back({v, std::exchange(latest_[level], static_cast<Column>(entries_.size()))});
    top_ = std::max(top_, level);
  }

  /// no_vertex if it is empty.
  Column pop() {
    while (top_ > 0 && latest_[top_] == none) --top_;
    if (latest_[top_] == none) return no_vertex;
    const Entry entry = entries_[latest_[top_]];
    latest_[top_] = entry.earlier;
    return entry.vertex;
  }

 private:
  /// A move gains at most the weight of one vertex, but may lose that of all its neighbours.
  static constexpr int levels = 256;
  static constexpr float level_of_zero = 208;
  static constexpr Column none = -1;

  struct Entry {
    Column vertex;
    Column earlier;
  };

  float scale_;
  int top_ = 0;
  std::array<Column, levels> latest_{};
  std::vector<Entry> entries_;
};

/// The method of Fiduccia and Mattheyses (Design Automation Conference, 1982), on vertices. A pass
/// pushes the separator into one side, best move first and uphill if need be, and then goes back to
/// the best state that it met.
class SeparatorRefinement {
 public:
  explicit SeparatorRefinement(const Graph& graph)
      : graph_(graph), gains_(graph.size), queue_(graph) {}

  void improve(Separator& cut) {
    // Later passes seldom gain.
    constexpr int most_passes = 12;
    members_.clear();
    for (Column v = 0; v < graph_.size; ++v) {
      if (cut.side_of[v] == Separator::between) members_.push_back(v);
    }
    std::uint8_t to = cut.weights[0] < cut.weights[1] ? 0 : 1;
    for (int pass = 0, failures = 0; pass < most_passes && failures < 2; ++pass, to ^= 1U)
      failures = push(cut, to) ? 0 : failures + 1;
  }

 private:
  /// Moves without a new best, after which a pass ends: as a multiple of the separator's vertices,
  /// since a step in a surface is removed only by moving a patch of it, and at the most.
  static constexpr std::size_t patience_per_vertex = 3;
  static constexpr std::size_t most_patience = 400;

  void offer(Column v) { queue_.push(v, gains_[v]); }

  /// Returns whether the separator got better.
  bool push(Separator& cut, std::uint8_t to) {
    const auto from = static_cast<std::uint8_t>(to ^ 1U);
    const std::uint8_t* side_of = cut.side_of.data();
    const Column* weights = graph_.weights.data();
    queue_.clear();
    moves_.clear();
    for (const Column v : members_) {
      Column gain = weights[v];
      for (const Column other : graph_.neighbours(v))
        gain -= weights[other] * static_cast<Column>(side_of[other] == from);
      gains_[v] = gain;
      offer(v);
      allow_interrupt(graph_.degrees[v]);
    }
    const std::size_t patience = std::min(patience_per_vertex * members_.size(), most_patience);
    double best = cut.cost();
    std::size_t kept = 0;
    for (std::size_t idle = 0; idle <= patience; ++idle) {
      const Column v = take_best(side_of);
      if (v == no_vertex) break;
      cut.move(v, weights[v], to);
      moves_.push_back(v);
      for (const Column other : graph_.neighbours(v)) {
        if (side_of[other] == from) pull(cut, other, from);
      }
      if (const double cost = cut.cost(); cost < best) {
        best = cost;
        kept = moves_.size();
        idle = 0;
      }
    }
    for (; moves_.size() > kept; moves_.pop_back()) {
      const Column v = moves_.back();
      cut.move(v, weights[v], side_of[v] == to ? Separator::between : from);
    }
    members_.insert(members_.end(), moves_.begin(), moves_.end());
    const auto has_left = [&](Column v) { return side_of[v] != Separator::between; };
    members_.erase(std::remove_if(members_.begin(), members_.end(), has_left), members_.end());
    return kept > 0;
  }

  /// Gains only rise in a pass, so a vertex's latest offer comes up before its older ones.
  Column take_best(const std::uint8_t* side_of) {
    for (;;) {
      const Column v = queue_.pop();
      if (v == no_vertex || side_of[v] == Separator::between) return v;
    }
  }

  /// Draws a vertex into the separator, where it no longer holds back its neighbours.
  void pull(Separator& cut, Column v, std::uint8_t from) {
    const Column weight = graph_.weights[v];
    allow_interrupt(16 * Index{graph_.degrees[v]});
    cut.move(v, weight, Separator::between);
    moves_.push_back(v);
    Column gain = weight;
    for (const Column other : graph_.neighbours(v)) {
      const std::uint8_t side = cut.side_of[other];
      gain -= graph_.weights[other] * static_cast<Column>(side == from);
      if (side == Separator::between) {
        gains_[other] += weight;
        offer(other);
      }
    }
    gains_[v] = gain;
    offer(v);
  }

  const Graph& graph_;
  Buffer<Column> gains_;  ///< By how much moving a vertex of the separator would lighten it.
  std::vector<Column> members_;
  std::vector<Column> moves_;
  GainQueue queue_;
};

}  // namespace thalweg::detail
