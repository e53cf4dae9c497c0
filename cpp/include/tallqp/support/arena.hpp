// Where the solver's memory comes from. Each thread keeps the small blocks that are given back, so
// that its next solve need not ask the system for any; for a tiny problem that would be a quarter
// of the time. A Solver may put a reserve of its own in the place of that, and then never asks.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "tallqp/support/numbers.hpp"

#if defined(__SANITIZE_ADDRESS__)
#define TALLQP_ADDRESS_SANITIZER
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define TALLQP_ADDRESS_SANITIZER
#endif
#endif
#ifdef TALLQP_ADDRESS_SANITIZER
#include <sanitizer/asan_interface.h>
#endif

namespace tallqp::detail {

/// A block may be taken on one thread and given back on another.
class Arena {
  /// The sizes that are kept are the powers of two from the first, and without a reserve up to the
  /// second.
  static constexpr std::size_t least_bytes = 512;
  static constexpr std::size_t most_bytes = std::size_t{64} << 10U;
  static constexpr std::size_t kinds = 48;

  using FreeLists = std::array<void*, kinds>;

 public:
  /// Memory that is asked for once. While it is in `Use`, no block goes back to the system.
  /// It must outlive its blocks, so a move is a swap, as that of a buffer is.
  class Reserve {
   public:
    Reserve() = default;
    Reserve(const Reserve&) = delete;
    Reserve& operator=(const Reserve&) = delete;
    Reserve(Reserve&& other) noexcept { *this = std::move(other); }

    Reserve& operator=(Reserve&& other) noexcept {
      std::swap(free_, other.free_);
      std::swap(allocation_, other.allocation_);
      std::swap(next_, other.next_);
      std::swap(left_, other.left_);
      return *this;
    }

    ~Reserve() {
      release_all(free_);
      ::operator delete(allocation_);
    }

    bool is_open() const { return allocation_ != nullptr; }

    /// It stays closed if the system has not that much.
    void open(std::size_t bytes) {
      next_ = allocation_ = ::operator new(left_ = bytes, std::nothrow);
    }

   private:
    friend class Arena;

    /// From the system once it is used up.
    [[gnu::noinline]] void* cut(std::size_t bytes) {
      constexpr std::size_t before = cache_line;  // Room for the head.
      if (!std::align(cache_line, before + bytes, next_, left_)) return allocate(bytes, cache_line);
      void* block = static_cast<char*>(next_) + before;
      next_ = static_cast<char*>(block) + bytes;
      left_ -= before + bytes;
      new (&head_of(block)) Head{nullptr, nullptr, bytes};
      return block;
    }

    FreeLists free_{};
    void* allocation_ = nullptr;
    void* next_ = nullptr;
    std::size_t left_ = 0;
  };

  /// While it lives, this thread's blocks come from that reserve, if it is open. The caller's own
  /// code runs without one, since what it makes may outlive it.
  class Use : Immovable {
   public:
    Use() : outer_(std::exchange(of_thread().reserve, nullptr)) {}
    explicit Use(Reserve& reserve)
        : outer_(std::exchange(of_thread().reserve, reserve.is_open() ? &reserve : nullptr)) {}
    ~Use() { of_thread().reserve = outer_; }

   private:
    Reserve* outer_;
  };

  static bool has_reserve() { return of_thread().reserve != nullptr; }

  /// An aligned block of at least `bytes`, which is raised to the block's size.
  static void* take(std::size_t& bytes, std::size_t alignment = cache_line) {
    OfThread& own = of_thread();
    if (bytes > (own.reserve ? least_bytes << (kinds - 1) : most_bytes))
      return allocate(bytes, alignment);
    const std::size_t kind = bytes <= least_bytes ? 0 : kind_within(2 * bytes - 1);
    bytes = least_bytes << kind;
    void*& first = (own.reserve ? own.reserve->free_ : own.free)[kind];
    if (first == nullptr)
      return own.reserve ? own.reserve->cut(bytes) : allocate(bytes, cache_line);
    if (!own.reserve) own.room += bytes;
    mark(first, bytes, true);
    return std::exchange(first, head_of(first).next);
  }

  static void give_back(void* block) {
    OfThread& own = of_thread();
    Head& head = head_of(block);
    const bool stays_with_thread = head.allocation != nullptr && head.bytes <= most_bytes &&
                                   (own.room >= head.bytes || (!own.reserve && open(own)));
    if (!stays_with_thread && !own.reserve) return release(block);
    if (stays_with_thread) own.room -= head.bytes;
    void*& first = (stays_with_thread ? own.free : own.reserve->free_)[kind_within(head.bytes)];
    head.next = std::exchange(first, block);
    mark(block, head.bytes, false);
  }

 private:
  /// Enough for any problem small enough that allocation shows in its time.
  static constexpr std::size_t most_kept = std::size_t{1} << 20U;

  /// It lies just before each block.
  struct Head {
    void* allocation;  // Null for a part of a reserve.
    void* next;
    std::size_t bytes;
  };

  /// It has no destructor, so a buffer that outlives its thread's `Closer` can still consult it.
  struct OfThread {
    Reserve* reserve;
    std::size_t room;
    FreeLists free;
    bool was_opened;
  };

  struct Closer : Immovable {
    ~Closer() {
      of_thread().room = 0;
      release_all(of_thread().free);
    }
  };

  static OfThread& of_thread() {
    thread_local OfThread own{};
    return own;
  }

  [[gnu::noinline]] static bool open(OfThread& own) {
    if (std::exchange(own.was_opened, true)) return false;
    thread_local const Closer closer;
    own.room = most_kept;
    return true;
  }

  /// The largest kind that is no more than `bytes`.
  static std::size_t kind_within(std::size_t bytes) {
    return std::size_t(__builtin_clzll(least_bytes) - __builtin_clzll(bytes));
  }

  static Head& head_of(void* block) { return *(static_cast<Head*>(block) - 1); }

  [[gnu::noinline]] static void* allocate(std::size_t bytes, std::size_t alignment) {
    std::size_t space = bytes + alignment;
    void* allocation = ::operator new(sizeof(Head) + space);
    void* block = static_cast<Head*>(allocation) + 1;
    std::align(alignment, bytes, block, space);
    new (&head_of(block)) Head{allocation, nullptr, bytes};
    return block;
  }

  static void release(void* block) {
    if (head_of(block).allocation != nullptr) ::operator delete(head_of(block).allocation);
  }

  static void release_all(FreeLists& lists) {
    for (void*& first : lists) {
      while (first != nullptr) release(std::exchange(first, head_of(first).next));
    }
  }

  /// Lets the address sanitizer see a use of a kept block.
  static void mark([[maybe_unused]] void* block, [[maybe_unused]] std::size_t bytes,
                   [[maybe_unused]] bool usable) {
#ifdef TALLQP_ADDRESS_SANITIZER
    usable ? __asan_unpoison_memory_region(block, bytes)
           : __asan_poison_memory_region(block, bytes);
#endif
  }
};

/// For the standard containers.
template <class T>
struct ArenaAllocator {
  using value_type = T;  // NOLINT(readability-identifier-naming)

  ArenaAllocator() = default;
  template <class Other>
  ArenaAllocator(const ArenaAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    std::size_t bytes = count * sizeof(T);
    return static_cast<T*>(Arena::take(bytes));
  }
  void deallocate(T* block, std::size_t /*count*/) { Arena::give_back(block); }
  bool operator==(const ArenaAllocator& /*other*/) const { return true; }
  bool operator!=(const ArenaAllocator& /*other*/) const { return false; }
};

template <class T>
using ArenaVector = std::vector<T, ArenaAllocator<T>>;

template <class T, class... Arguments>
std::shared_ptr<T> share_in_arena(Arguments&&... arguments) {
  return std::allocate_shared<T>(ArenaAllocator<T>(), std::forward<Arguments>(arguments)...);
}

/// A base for classes whose `new` is to use the arena.
struct InArena {
  static void* operator new(std::size_t bytes) { return Arena::take(bytes); }
  static void operator delete(void* block) { Arena::give_back(block); }
};

}  // namespace tallqp::detail
