#pragma once

// Coarser copies of a graph, on which a separator is cheap to find and to move.

#include <algorithm>
#include <numeric>

#include "thalweg/direct/graph.hpp"

namespace thalweg::detail {

/// Merges each vertex with its free, strongly linked neighbours. That shrinks a mesh by 4 to 20 at
/// a step, where pairs would take several passes over nearly all of its edges.
struct Coarsening {
  Buffer<Column> group_of;
  Graph graph;

  /// No group grows beyond `heaviest`. The sweep starts at vertex `first`.
  Coarsening(const Graph& fine, Index heaviest, Column first) : group_of(fine.size, no_vertex) {
    contract(fine, group(fine, heaviest, first));
  }

 private:
  /// Of a vertex's strongest edge. Weaker ones would make groups that are not compact.
  static constexpr float strong_share = 0.6F;

  Column group(const Graph& fine, Index heaviest, Column first) {
    Buffer<Column> weights(fine.size);
    Column groups = 0;
    const bool is_plain = fine.strengths.empty();
    for (Column step = 0; step < fine.size; ++step) {
      const Column v = step < fine.size - first ? first + step : step - (fine.size - first);
      if (group_of[v] != no_vertex) continue;
      const Column* list = fine.neighbours(v).first;
      const Column degree = fine.degrees[v];
      const float* strengths = is_plain ? nullptr : &fine.strengths[fine.starts[v]];
      const float least = is_plain || degree == 0
                              ? 0
                              : strong_share * *std::max_element(strengths, strengths + degree);
      allow_interrupt(4 * Index{degree});
      Index weight = fine.weights[v];
      Column lightest = no_vertex;
      for (Column k = 0; k < degree; ++k) {
        if (!is_plain && strengths[k] < least) continue;
        const Column other = list[k];
        const Column taken = group_of[other];
        if (taken == no_vertex) {
          if (weight + fine.weights[other] > heaviest) continue;
          weight += fine.weights[other];
          group_of[other] = groups;
        } else if (lightest == no_vertex || weights[taken] < weights[lightest]) {
          lightest = taken;
        }
      }
      const bool is_alone = weight == fine.weights[v];
      if (is_alone && lightest != no_vertex && weights[lightest] + weight <= heaviest) {
        group_of[v] = lightest;
        weights[lightest] += fine.weights[v];
      } else {
        weights[groups] = static_cast<Column>(weight);
        group_of[v] = groups++;
      }
    }
    graph = Graph(groups);
    std::copy_n(weights.data(), groups, graph.weights.data());
    return groups;
  }

  void contract(const Graph& fine, Column groups) {
    Buffer<Column> first_member(groups + 1, 0);
    Buffer<Column> members(fine.size);
    std::fill_n(graph.starts.data(), groups, 0);
    for (Column v = 0; v < fine.size; ++v) {
      ++first_member[group_of[v]];
      graph.starts[group_of[v]] += fine.degrees[v];
    }
    std::partial_sum(first_member.begin(), first_member.end(), first_member.begin());
    for (Column v = fine.size - 1; v >= 0; --v) members[--first_member[group_of[v]]] = v;

    const auto write = [&](Column begin, Column end, Index at) {
      Buffer<float> sums(groups, 0);
      Column* lists = graph.lists.data();
      const auto add = [&](Column other, float strength) {
        const float before = sums[other];
        sums[other] = before + strength;
        lists[at] = other;
        at += before > 0 ? 0 : 1;
      };
      for (Column g = begin; g < end; ++g) {
        const Index start = at;
        for (Column m = first_member[g]; m < first_member[g + 1]; ++m) {
          const Column v = members[m];
          for (Index k = fine.starts[v], stop = k + fine.degrees[v]; k < stop; ++k) {
            // Edges inside the group would all wait for one sum.
            const Column other = group_of[fine.lists[k]];
            if (other != g) add(other, fine.strengths.empty() ? 1 : fine.strengths[k]);
          }
        }
        for (Index k = start; k < at; ++k) graph.strengths[k] = std::exchange(sums[lists[k]], 0.0F);
        graph.close(g, start, at);
      }
    };
    graph.build(write, true);
  }
};

}  // namespace thalweg::detail
