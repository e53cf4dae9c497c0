// Keeps the small blocks that buffers give back, so that a thread's next solve need not ask the
// system for any. For a tiny problem that would be a quarter of the time.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <new>
#include <utility>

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
 public:
  /// The sizes that are kept are the powers of two between these.
  static constexpr std::size_t least_bytes = 512;
  static constexpr std::size_t most_bytes = std::size_t{64} << 10U;

  /// An aligned block of at least `bytes`, which is raised to the block's size.
  static void* take(std::size_t& bytes, std::size_t alignment) {
    if (bytes > most_bytes) return allocate(bytes, alignment);
    const std::size_t kind = kind_of(bytes);
    bytes = least_bytes << kind;
    FreeLists& own = free_lists();
    void* block = own.first[kind];
    if (block == nullptr) return allocate(bytes, cache_line);
    own.first[kind] = head_of(block).next;
    own.room += bytes;
    mark(block, bytes, true);
    return block;
  }

  /// `bytes` is more than half of the block's size, and no more than that.
  static void give_back(void* block, std::size_t bytes) {
    if (bytes > most_bytes) return release(block);
    const std::size_t kind = kind_of(bytes);
    bytes = least_bytes << kind;
    FreeLists& own = free_lists();
    if (own.room < bytes && !open(own)) return release(block);
    head_of(block).next = std::exchange(own.first[kind], block);
    own.room -= bytes;
    mark(block, bytes, false);
  }

 private:
  static constexpr std::size_t kinds = 8;
  static_assert(least_bytes << (kinds - 1) == most_bytes);

  /// Enough for any problem small enough that allocation shows in its time.
  static constexpr std::size_t most_kept = std::size_t{1} << 20U;

  /// It lies just before each block.
  struct Head {
    void* allocation;
    void* next;
  };

  /// It has no destructor, so a buffer that outlives its thread's `Closer` can still consult it.
  struct FreeLists {
    std::array<void*, kinds> first;
    std::size_t room;
    bool was_opened;
  };

  struct Closer : Immovable {
    ~Closer() {
      FreeLists& own = free_lists();
      own.room = 0;
      for (void*& first : own.first) {
        while (first != nullptr) release(std::exchange(first, head_of(first).next));
      }
    }
  };

  static FreeLists& free_lists() {
    thread_local FreeLists own{};
    return own;
  }

  [[gnu::noinline]] static bool open(FreeLists& own) {
    if (std::exchange(own.was_opened, true)) return false;
    thread_local const Closer closer;
    own.room = most_kept;
    return true;
  }

  static std::size_t kind_of(std::size_t bytes) {
    std::size_t kind = 0;
    while (least_bytes << kind < bytes) ++kind;
    return kind;
  }

  static Head& head_of(void* block) { return *(static_cast<Head*>(block) - 1); }

  [[gnu::noinline]] static void* allocate(std::size_t bytes, std::size_t alignment) {
    std::size_t space = bytes + alignment;
    void* allocation = ::operator new(sizeof(Head) + space);
    void* block = static_cast<Head*>(allocation) + 1;
    std::align(alignment, bytes, block, space);
    new (&head_of(block)) Head{allocation, nullptr};
    return block;
  }

  static void release(void* block) { ::operator delete(head_of(block).allocation); }

  /// Lets the address sanitizer see a use of a kept block.
  static void mark([[maybe_unused]] void* block, [[maybe_unused]] std::size_t bytes,
                   [[maybe_unused]] bool usable) {
#ifdef TALLQP_ADDRESS_SANITIZER
    usable ? __asan_unpoison_memory_region(block, bytes)
           : __asan_poison_memory_region(block, bytes);
#endif
  }
};

}  // namespace tallqp::detail
