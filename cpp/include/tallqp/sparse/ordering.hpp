// An order of elimination that keeps a factor sparse. It works on the quotient graph with the
// approximate degrees of Amestoy, Davis and Duff (SIAM J. Matrix Anal. Appl. 17, 1996), and takes
// the node of least approximate mean fill, after Rothberg and Eisenstat (the same, 19, 1998).
//
// Eigen's minimum degree leaves grids more work, and can neither heed a limit nor give up on a
// factor that will not fit.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/sparse/pattern.hpp"
#include "tallqp/support/numbers.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

/// An eliminated node becomes an *element*: the clique of the *variables* that it joined.
class Ordering {
 public:
  /// Throws TooLarge as soon as it is plain that the factor cannot fit.
  static void find(const Pattern& pattern, const Watch& watch, Buffer<Node>& order) {
    Ordering(pattern, order).run(watch);
  }

 private:
  static constexpr Node none = -1;
  /// A node's key is this times the root of its fill, so that small fills stay apart.
  static constexpr float key_steps = 3;

  struct Vertex {
    Index start = 0;
    Node length = 0;
    Node elements = 0;  // A variable's list has these first, and then variables.
    Node degree = 0;    // An element's is the weight of its variables.
    Node key = 0;
    Node next = none;  // Among those of one key, or of one hash.
    Node previous = none;
  };

  Ordering(const Pattern& pattern, Buffer<Node>& order)
      : n_(Node(pattern.size())),
        left_(n_),
        order_(order),
        vertices_(n_),
        weights_(n_, 1),
        outside_(n_, 1),
        by_key_(Index(key_steps) * n_ + 1, none),
        by_hash_(n_, none),
        twins_(n_) {
    order.clear();
    std::iota(twins_.begin(), twins_.end(), 0);
    Pattern graph;
    graph.collect(n_, [&](const auto& add) {
      for (Node j = 0; j < n_; ++j) {
        for (const Node i : pattern[j]) {
          add(i, j);
          add(j, i);
        }
      }
    });
    for (Node j = 0; j < n_; ++j) vertices_[j] = {graph.starts[j], Node(graph[j].size())};
    postpone_hubs(graph.items.size());
    pool_.swap(graph.items);
    for (Node j = n_ - 1; j >= 0; --j) {
      if (weights_[j] == 0) continue;
      Vertex& vertex = vertices_[j];
      vertex.degree = vertex.length;
      for (Node k = 0; k < vertex.length && !hubs_.empty(); ++k)
        vertex.degree -= 1 - weights_[pool_[vertex.start + k]];
      enqueue(j, 0);
    }
  }

  /// A node with very many neighbours would be read again with each of them. Such nodes go last, if
  /// their dense block is no larger than the graph, or if they are surely part of one.
  void postpone_hubs(Index entries) {
    constexpr Index many = 10;   // Times the mean degree, or times √n as in AMD.
    constexpr Index least = 60;  // Shorter lists are quickly read.
    const auto surely = Index(double(many) * std::sqrt(double(n_)));
    const Index perhaps = std::max(least, std::min(surely, many * entries / std::max(n_, 1)));
    for (Node j = 0; j < n_; ++j) {
      if (vertices_[j].length > perhaps) hubs_.push_back(j);
    }
    std::sort(hubs_.begin(), hubs_.end(), [&](Node a, Node b) {
      return std::pair(vertices_[a].length, a) > std::pair(vertices_[b].length, b);
    });
    while (square(hubs_.size()) > entries && vertices_[hubs_.back()].length <= surely)
      hubs_.pop_back();
    std::reverse(hubs_.begin(), hubs_.end());
    for (const Node j : hubs_) weights_[j] = 0;
    left_ -= Node(hubs_.size());
  }

  void run(const Watch& watch) {
    constexpr double nearly_dense = 0.8;  // Of the nodes left. Their order then hardly matters.
    constexpr Index reads_between_polls = 100'000;
    double entries = 0;
    while (left_ > 0) {
      const Node pivot = dequeue_least();
      const Node before = left_;
      form_element(pivot);
      measure_elements(pivot);
      update_variables(pivot);
      merge_twins(pivot);
      requeue(pivot);
      const double degree = vertices_[pivot].degree;
      entries += (before - left_) * degree;
      if (reads_ > reads_between_polls) {
        reads_ = 0;
        watch.poll();
        room_.require(n_, entries + triangle(degree));
      }
      if (degree < nearly_dense * left_) continue;
      while (left_ > 0) emit(dequeue_least());
    }
    order_.append(hubs_.data(), hubs_.size());
  }

  /// `clique` is the weight of those neighbours that are joined already.
  void enqueue(Node j, Node clique) {
    Vertex& vertex = vertices_[j];
    const float fill = std::max(square(float(vertex.degree)) - square(float(clique)), 0.0F);
    vertex.key = std::min(Node(key_steps * std::sqrt(fill / std::sqrt(float(weights_[j])))),
                          Node(by_key_.size() - 1));
    vertex.previous = none;
    vertex.next = std::exchange(by_key_[vertex.key], j);
    if (vertex.next != none) vertices_[vertex.next].previous = j;
    least_key_ = std::min(least_key_, vertex.key);
  }

  void dequeue(Node j) {
    const Vertex& vertex = vertices_[j];
    if (vertex.next != none) vertices_[vertex.next].previous = vertex.previous;
    (vertex.previous == none ? by_key_[vertex.key] : vertices_[vertex.previous].next) = vertex.next;
  }

  Node dequeue_least() {
    while (by_key_[least_key_] == none) ++least_key_;
    const Node j = by_key_[least_key_];
    dequeue(j);
    return j;
  }

  /// Puts a variable next in the order, with all that were merged into it.
  void emit(Node j) {
    left_ -= std::abs(std::exchange(weights_[j], 0));
    order_.push_back(j);
    for (Node twin = twins_[j]; twin != j; twin = twins_[twin]) order_.push_back(twin);
  }

  Pattern::List list_of(Node j) const {
    const Node* first = pool_.data() + vertices_[j].start;
    return {first, first + vertices_[j].length};
  }

  /// Gathers the pivot's neighbours, whose weights are negative until `requeue`.
  void form_element(Node pivot) {
    emit(pivot);
    const Index start = pool_.size();
    pool_.resize(start + left_);
    Node* out = pool_.data() + start;
    const auto take = [&](Node j) {
      if (weights_[j] <= 0) return;
      weights_[j] = -weights_[j];
      dequeue(j);
      *out++ = j;
    };
    Node elements = vertices_[pivot].elements;
    for (const Node other : list_of(pivot)) {
      if (elements-- <= 0) {
        take(other);
      } else if (std::exchange(outside_[other], 0) != 0) {
        for (const Node j : list_of(other)) take(j);
      }
    }
    pool_.resize(out - pool_.data());
    vertices_[pivot] = {start, Node(pool_.size() - start)};
  }

  /// For each element that meets the new one: `stamp_` plus the weight that it has outside.
  void measure_elements(Node pivot) {
    constexpr Index ahead = 8;  // About the misses that a core overlaps.
    stamp_ += n_ + 1;
    const Pattern::List members = list_of(pivot);
    for (const Node& j : members) {
      if (members.end() - &j > ahead) __builtin_prefetch(list_of((&j)[ahead]).begin());
      const Node* list = list_of(j).begin();
      const Node weight = weights_[j];
      for (Node k = vertices_[j].elements; k-- > 0;) {
        Index& outside = outside_[list[k]];
        if (outside == 0) continue;
        if (outside < stamp_) outside = stamp_ + vertices_[list[k]].degree;
        outside += weight;
      }
    }
  }

  /// Leaves in each neighbour's degree the part outside the new element, and in its key a hash of
  /// its list. One that has no such part is eliminated at no further cost.
  void update_variables(Node pivot) {
    for (const Node j : list_of(pivot)) {
      Vertex& vertex = vertices_[j];
      Node* list = pool_.data() + vertex.start;
      Node count = 0;
      Index degree = 0;
      std::uint32_t hash = 0;
      const auto keep_if = [&](Node other, Index weight) {
        const bool counts = weight > 0;
        list[count] = other;
        count += counts ? 1 : 0;
        degree += counts ? weight : 0;
        hash += counts ? std::uint32_t(other) : 0;
      };
      for (Node k = 0; k < vertex.elements; ++k) {
        Index& outside = outside_[list[k]];
        outside = outside == stamp_ ? 0 : outside;  // It lies within the new one.
        keep_if(list[k], outside - stamp_);
      }
      const Node elements = count;
      for (Node k = vertex.elements; k < vertex.length; ++k) keep_if(list[k], weights_[list[k]]);
      reads_ += vertex.length;
      if (degree == 0) {
        emit(j);
        continue;
      }
      // There is room, since the pivot or one of its elements has left the list.
      list[count] = list[elements];
      list[elements] = pivot;
      vertex.length = count + 1;
      vertex.elements = elements + 1;
      vertex.degree = Node(std::min<Index>(vertex.degree, degree));
      vertex.key = Node(hash % std::uint32_t(n_));
      vertex.next = std::exchange(by_hash_[vertex.key], j);
    }
  }

  /// Variables with the same list are one from now on.
  void merge_twins(Node pivot) {
    for (const Node member : list_of(pivot)) {
      if (weights_[member] == 0) continue;
      Node j = std::exchange(by_hash_[vertices_[member].key], none);
      for (; j != none && vertices_[j].next != none; j = vertices_[j].next) {
        if (weights_[j] != 0) absorb_twins_of(j);
      }
    }
  }

  void absorb_twins_of(Node j) {
    const Vertex& vertex = vertices_[j];
    const Index mark = stamp_ += n_ + 1;
    for (const Node other : list_of(j)) outside_[other] = mark;
    for (Node twin = vertex.next; twin != none; twin = vertices_[twin].next) {
      const Pattern::List list = list_of(twin);
      if (weights_[twin] == 0 || list.size() != vertex.length ||
          !std::all_of(list.begin(), list.end(),
                       [&](Node other) { return outside_[other] == mark; }))
        continue;
      weights_[j] += std::exchange(weights_[twin], 0);
      std::swap(twins_[j], twins_[twin]);
    }
  }

  void requeue(Node pivot) {
    Vertex& element = vertices_[pivot];
    pool_.resize(std::remove_if(pool_.begin() + element.start, pool_.end(),
                                [&](Node j) { return weights_[j] == 0; }) -
                 pool_.begin());
    element.length = Node(pool_.size() - element.start);
    for (const Node j : list_of(pivot)) element.degree += weights_[j] = -weights_[j];
    for (const Node j : list_of(pivot)) {
      const Node clique = element.degree - weights_[j];
      vertices_[j].degree = std::min(vertices_[j].degree + clique, left_ - weights_[j]);
      enqueue(j, clique);
    }
  }

  Node n_;
  Node left_;
  Buffer<Node>& order_;
  Buffer<Vertex> vertices_;
  // The lists. An element's is appended, so they are fewer than the factor's entries.
  Buffer<Node> pool_;
  Buffer<Node> weights_;   // How many nodes a variable stands for; zero for anything else.
  Buffer<Index> outside_;  // Zero for an element that another has absorbed.
  Buffer<Node> by_key_;
  Buffer<Node> by_hash_;
  Buffer<Node> twins_;  // Rings of merged variables.
  Buffer<Node> hubs_;
  FactorRoom room_;
  Index stamp_ = 1;
  Index reads_ = 0;
  Node least_key_ = 0;
};

}  // namespace tallqp::detail
