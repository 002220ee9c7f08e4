#pragma once

// The messages of a Galerkin product: rows of P go to neighbours, and rows of P'AP to their owners.

#include <algorithm>
#include <vector>

#include "thalweg/distributed/halo.hpp"
#include "thalweg/precondition/amg/domain.hpp"

namespace thalweg::detail {

/// Sends the shared rows of a prolongator, of which tile(k) has the values of entry k. Returns the
/// rows of the ghosts, with columns that are local in `coarse` or go on into `further`.
template <class Value, class Pattern, class Tile>
Parcel<Value> fetch_ghost_rows(const Halo& fine, const Halo& coarse, const Pattern& p,
                               Index tile_size, const Tile& tile, FurtherNodes& further) {
  Parcel<Value> sent{tile_size};
  for (const Column row : fine.shared()) {
    sent.begin_row();
    for (Index k = p.offsets[row]; k < p.offsets[row + 1]; ++k)
      sent.put(coarse.global(p.columns[k]), tile(k));
  }
  Parcel<Value> received = sent.send(fine.outward());
  LocalNumbers local(coarse);
  for (Index& column : received.columns) column = local(column);
  further.assign(local.others().begin() + coarse.ghost_count(), local.others().end());
  return received;
}

/// Adds the rows that other processes have for this one's nodes to its own.
class Assembly {
 public:
  struct Result {
    Tiles a;
    std::vector<Index> ghosts;
  };

  /// Collective. `part` has a row for each node of the halo.
  Assembly(const Halo& halo, const TileView& part, const FurtherNodes& further)
      : halo_(halo), part_(part), tile_size_(part.height * part.width), local_(halo.partition()) {
    const CsrView<double>& pattern = part.pattern;
    const auto global = [&](Column j) {
      return j < halo.size() ? halo.global(j) : further[j - halo.size()];
    };
    Parcel<double> sent{tile_size_};
    for (Index row = halo.own(); row < pattern.rows; ++row) {
      sent.begin_row();
      for (Index k = pattern.offsets[row]; k < pattern.offsets[row + 1]; ++k)
        sent.put(global(pattern.columns[k]), part.tile(k));
    }
    received_ = sent.send(halo.inward());
    own_columns_ = Buffer<Column>(pattern.offsets[halo.own()]);
    for (Index k = 0; k < own_columns_.size(); ++k)
      own_columns_[k] = local_(global(pattern.columns[k]));
    for (const Index column : received_.columns) received_columns_.push_back(local_(column));
    for (Index k = 0, start = 0; k < static_cast<Index>(received_.lengths.size()); ++k) {
      arrivals_.push_back({halo.shared()[k], start, received_.lengths[k]});
      start += received_.lengths[k];
    }
    std::stable_sort(arrivals_.begin(), arrivals_.end(),
                     [](const Arrival& x, const Arrival& y) { return x.row < y.row; });
  }

  Result run() && {
    Tiles a(halo_.own(), local_.size(), part_.height, part_.width);
    a.rows.offsets[0] = 0;
    for_each_row([&](Index row, Index length) { a.rows.offsets[row + 1] = length; },
                 [](Index, Column, Column, const double*) {});
    a.sum_lengths();
    a.allocate();
    std::fill_n(a.rows.values.data(), a.numbers(), 0.0);
    for_each_row([](Index, Index) {},
                 [&](Index row, Column place, Column column, const double* tile) {
                   const Index k = a.rows.offsets[row] + place;
                   a.rows.columns[k] = column;
                   double* sum = a.tile(k);
                   for (Index i = 0; i < tile_size_; ++i) sum[i] += tile[i];
                 });
    std::vector<Index> ghosts =
        std::move(local_).sort(a.rows.columns.size(), a.rows.columns.data());
    return {std::move(a), std::move(ghosts)};
  }

 private:
  struct Arrival {
    Column row;
    Index start;
    Index length;
  };

  /// Calls add(row, place in it, column, tile) for each term, and end(row, length) after a row's.
  template <class End, class Add>
  void for_each_row(const End& end, const Add& add) const {
    ColumnList list(local_.size());
    auto arrival = arrivals_.begin();
    for (Index row = 0; row < halo_.own(); ++row) {
      const auto take = [&](Index length, const Column* columns, const double* tiles) {
        list.add(length, columns, [&](Index k, Column place) {
          add(row, place, columns[k], tiles + k * tile_size_);
        });
      };
      const Index start = part_.pattern.offsets[row];
      take(part_.pattern.length(row), own_columns_.data() + start, part_.tile(start));
      for (; arrival != arrivals_.end() && arrival->row == row; ++arrival) {
        take(arrival->length, received_columns_.data() + arrival->start,
             received_.values.data() + arrival->start * tile_size_);
      }
      end(row, list.clear());
    }
  }

  const Halo& halo_;
  TileView part_;
  Index tile_size_;
  LocalNumbers local_;
  Parcel<double> received_;
  Buffer<Column> own_columns_;
  LongList<Column> received_columns_;
  std::vector<Arrival> arrivals_;
};

}  // namespace thalweg::detail
