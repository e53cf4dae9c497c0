// The structure of a sparse factor: runs of columns that share their rows, and so are dense blocks.
#pragma once

#include <algorithm>

#include "tallqp/sparse/pattern.hpp"
#include "tallqp/support/numbers.hpp"
#include "tallqp/support/timing.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

/// Nodes are numbered here by their places in the order of elimination.
class Supernodes {
 public:
  /// A wider run is cut, so that a strip of its rows stays in the first-level cache.
  static constexpr Node widest = 64;

  /// Its columns lie one after another. Each has an entry for each row, its own first.
  struct Block {
    Node first;
    Node width;
    Node height;
    Index rows;
    Index values;
  };
  /// The rows [first, last) of an earlier block are columns of this one.
  struct Update {
    Node source;
    Node first;
    Node last;
  };
  /// An entry of the matrix, below the diagonal.
  struct Entry {
    Node row;
    Node item;  // In the pattern.
  };

  Buffer<Node> order;  // The matrix's node at each place.
  Buffer<Block> blocks;
  Lists<Node> rows;       // For each block.
  Lists<Update> updates;  // The same.
  Lists<Entry> entries;   // For each column.
  Index values = 0;
  double time = 0;  // Of a factorisation, in nanoseconds.

  /// For `order`, which it changes to an equivalent one in which each subtree is a run. False as
  /// soon as `time` is beyond `most_time`. Without such a limit, throws if the factor cannot fit.
  bool analyse(const Pattern& pattern, double most_time, const Watch& watch) {
    n_ = Node(pattern.size());
    find_parents(pattern);
    watch.poll();
    postorder();
    entries.collect(n_, [&](const auto& add) {
      for_each_entry(pattern,
                     [&](Node column, Node row, Node item) { add(column, Entry{row, item}); });
    });
    if (!form_blocks(most_time, watch)) return false;
    list_rows_and_updates();
    return true;
  }

  static double time_of(double width, double below) {
    return timing::supernode + timing::supernodal_term * width * triangle(below + width / 2) +
           timing::supernodal_entry * (triangle(below) + width * (below + width));
  }

 private:
  static constexpr Node none = -1;

  template <class Visitor>
  void for_each_entry(const Pattern& pattern, const Visitor& visit) const {
    Node item = 0;
    for (Node j = 0; j < n_; ++j) {
      const Node own = places_[j];
      for (const Node i : pattern[j])
        visit(std::min(own, places_[i]), std::max(own, places_[i]), item++);
    }
  }

  void invert_order() {
    places_.resize(n_);
    for (Node k = 0; k < n_; ++k) places_[order[k]] = k;
  }

  /// The elimination tree, by Liu's method with path compression.
  void find_parents(const Pattern& pattern) {
    invert_order();
    Lists<Node>& earlier = below_;
    earlier.collect(n_, [&](const auto& add) {
      for_each_entry(pattern, [&](Node column, Node row, Node) { add(row, column); });
    });
    parents_.assign(n_, none);
    Buffer<Node>& ancestors = marks_;
    ancestors.assign(n_, none);
    for (Node j = 0; j < n_; ++j) {
      for (Node i : earlier[j]) {
        while (i != j) {
          const Node above = std::exchange(ancestors[i], j);
          if (above == none) parents_[i] = j;
          i = above == none ? j : above;
        }
      }
    }
  }

  /// Children keep their order, so the last, which tends to be the largest, is next to its parent.
  void postorder() {
    Buffer<Node> sizes(n_, 1);
    for (Node j = 0; j < n_; ++j) {
      if (parents_[j] != none) sizes[parents_[j]] += sizes[j];
    }
    Buffer<Node> moved(n_);
    Buffer<Node>& ends = marks_;  // Of the room that a node has left for its children.
    Node end_of_roots = n_;
    for (Node j = n_ - 1; j >= 0; --j) {
      Node& end = parents_[j] == none ? end_of_roots : ends[parents_[j]];
      ends[j] = moved[j] = end - 1;
      end -= sizes[j];
    }
    for (Node j = 0; j < n_; ++j) {
      places_[moved[j]] = order[j];
      sizes[moved[j]] = parents_[j] == none ? none : moved[parents_[j]];
    }
    order.swap(places_);
    parents_.swap(sizes);
    invert_order();
  }

  /// Adds to the last block's rows those of column j that it lacks, and returns how many.
  Node gather(Node j) {
    const auto block = Node(blocks.size() - 1);
    Buffer<Node>& items = below_.items;
    const Index before = items.size();
    items.resize(before + n_ - j);
    Node* out = items.data() + before;
    const auto take = [&](Node i) {
      *out = i;
      out += std::exchange(marks_[i], block) != block ? 1 : 0;
    };
    marks_[j] = block;
    for (const Entry& entry : entries[j]) take(entry.row);
    for (Node child = children_[j]; child != none; child = siblings_[child]) {
      for (const Node i : below_[child]) take(i);
    }
    items.resize(out - items.data());
    return Node(items.size() - before);
  }

  /// Makes column j part of the last block, if the zeros that this stores cost less than the
  /// block's own update would. Its parent may join it, and so may a leaf with the same parent.
  bool extend(Node j, Node& below, Index& zeros) {
    Block& block = blocks.back();
    const bool is_parent = parents_[j - 1] == j;
    const bool is_sibling = parents_[j - 1] != none && parents_[j - 1] == parents_[j];
    if (block.width == widest || (!is_parent && !is_sibling)) return false;
    const Node added = gather(j);
    const Node longer = below + added - (is_parent ? 1 : 0);
    const Index more = zeros + Index{added} * block.width +
                       (is_parent ? 0 : block.width + longer - entries[j].size());
    // What an entry costs an iteration's solves, in terms of a factorisation.
    constexpr double in_solves = 30;
    if (double(more) * (longer + in_solves) * timing::supernodal_term >
        timing::supernode + timing::supernodal_entry * triangle(below)) {
      below_.items.resize(below_.items.size() - added);
      return false;
    }
    ++block.width;
    below = longer;
    zeros = more;
    return true;
  }

  void close_block() {
    Block& block = blocks.back();
    const Node last = block.first + block.width - 1;
    Buffer<Node>& items = below_.items;
    items.resize(std::remove_if(items.begin() + below_.starts.back(), items.end(),
                                [&](Node i) { return i <= last; }) -
                 items.begin());
    below_.end_list();
    const auto below = Node(below_[blocks.size() - 1].size());
    block.height = block.width + below;
    block.values = values;
    values += Index{block.width} * block.height;
    time += time_of(block.width, below);
    siblings_.push_back(parents_[last] == none
                            ? none
                            : std::exchange(children_[parents_[last]], Node(blocks.size() - 1)));
  }

  bool form_blocks(double most_time, const Watch& watch) {
    blocks.clear();
    below_.clear();
    siblings_.clear();
    children_.assign(n_, none);
    marks_.assign(n_, none);
    values = 0;
    time = 0;
    FactorRoom room;
    for (Node j = 0; j < n_ && time <= most_time;) {
      blocks.push_back({j, 1, 0, 0, 0});
      Node below = gather(j);
      watch.poll_at(blocks.size(), round_up(below, widest));
      const double least_values = double(values) + triangle(below);
      if (most_time < infinity<double> && !room.holds(least_values)) return false;
      room.require(n_, least_values);
      Index zeros = 0;
      ++j;
      while (j < n_ && extend(j, below, zeros)) ++j;
      close_block();
    }
    return time <= most_time;
  }

  /// Sorts each block's rows, by way of the blocks of each row.
  void list_rows_and_updates() {
    const auto count = Node(blocks.size());
    Lists<Node> of_rows;
    of_rows.collect(n_, [&](const auto& add) {
      for (Node k = 0; k < count; ++k) {
        for (const Node i : below_[k]) add(i, k);
      }
    });
    rows.clear();
    for (Block& block : blocks) {
      block.rows = rows.items.size();
      rows.items.resize(block.rows + block.height);
      std::iota(&rows.items[block.rows], &rows.items[block.rows] + block.width, block.first);
      rows.end_list();
    }
    Buffer<Node>& filled = siblings_;
    for (Node k = 0; k < count; ++k) filled[k] = blocks[k].width;
    updates.clear();
    for (const Block& target : blocks) {
      for (Node i = target.first; i < target.first + target.width; ++i) {
        for (const Node k : of_rows[i]) {
          Node* own = rows.items.data() + blocks[k].rows;
          if (own[filled[k] - 1] < target.first) updates.items.push_back({k, filled[k], 0});
          own[filled[k]++] = i;
        }
      }
      for (Index u = updates.starts.back(); u < updates.items.size(); ++u)
        updates.items[u].last = filled[updates.items[u].source];
      updates.end_list();
    }
  }

  Node n_ = 0;
  Buffer<Node> places_;
  Buffer<Node> parents_;
  Buffer<Node> marks_;
  Lists<Node> below_;      // Each block's rows after its own, in no order.
  Buffer<Node> children_;  // For each column, a block whose first row below is that column.
  Buffer<Node> siblings_;  // For each block, the next such.
};

}  // namespace tallqp::detail
