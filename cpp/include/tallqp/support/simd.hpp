// Run-time choice of vector width. A kernel is written once, against a width in bytes.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "tallqp/views.hpp"

#if !defined(__GNUC__) && !defined(__clang__)
#error "tallqp's headers need GCC or Clang (clang-cl will do); other compilers can use tallqp.h"
#endif

// See cmake/tallqpPlatform.cmake for why GCC on Windows needs more.
#if defined(__x86_64__) && \
    (!defined(_WIN32) || defined(__clang__) || defined(TALLQP_UNALIGNED_MOVES))
#define TALLQP_X86 1
#define TALLQP_AVX2 __attribute__((target("avx2,fma")))
#elif defined(__aarch64__) && defined(__ARM_NEON)
#define TALLQP_NEON 1
#endif

// Kernel bodies must be inlined into the wrapper that enables their instructions.
#define TALLQP_KERNEL __attribute__((always_inline))

// Within Lanes: some entries of two packs. GCC before 12 has only its own form.
#ifdef __clang__
#define TALLQP_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define TALLQP_SHUFFLE(a, b, ...) \
  __builtin_shuffle(a, b, typename Lanes<Integer, Bytes>::Pack{__VA_ARGS__})
#endif

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

enum class Simd : std::uint8_t { portable, neon, avx2, avx512 };

#ifdef TALLQP_X86
// NOLINTBEGIN(portability-no-assembler): clang-cl does not link __builtin_cpu_supports.
inline Simd best_x86_simd() {
  struct Registers {
    std::uint32_t a, b, c, d;
  };
  const auto cpuid = [](std::uint32_t leaf) {
    Registers r{};
    __asm__("cpuid" : "=a"(r.a), "=b"(r.b), "=c"(r.c), "=d"(r.d) : "a"(leaf), "c"(0U));
    return r;
  };
  const auto has = [](std::uint32_t bits, std::uint32_t all) { return (bits & all) == all; };
  constexpr std::uint32_t extended_leaf = 7;
  constexpr std::uint32_t fma_osxsave_avx = 1U << 12U | 1U << 27U | 1U << 28U;
  if (cpuid(0).a < extended_leaf || !has(cpuid(1).c, fma_osxsave_avx)) return Simd::portable;
  // The operating system has to save the wide registers too.
  Registers saved{};
  __asm__ volatile("xgetbv" : "=a"(saved.a), "=d"(saved.d) : "c"(0U));
  constexpr std::uint32_t ymm_state = 0x06;
  constexpr std::uint32_t zmm_state = 0xE6;
  constexpr std::uint32_t avx2 = 1U << 5U;
  constexpr std::uint32_t avx512f = 1U << 16U;
  const std::uint32_t features = cpuid(extended_leaf).b;
  if (!has(saved.a, ymm_state) || !has(features, avx2)) return Simd::portable;
  return has(saved.a, zmm_state) && has(features, avx512f) ? Simd::avx512 : Simd::avx2;
}
// NOLINTEND(portability-no-assembler)
#endif

inline Simd best_simd() {
#ifdef TALLQP_X86
  return best_x86_simd();
#elif defined(TALLQP_NEON)
  return Simd::neon;
#else
  return Simd::portable;
#endif
}

/// Tests lower this to compare the variants. Until it is initialised it reads as portable.
inline std::atomic<Simd> simd_level{best_simd()};  // NOLINT

inline std::atomic<Simd>& active_simd() { return simd_level; }

/// Whether to go beyond the portable kernels.
inline bool uses_simd() { return simd_level.load(std::memory_order_relaxed) != Simd::portable; }

template <int Bytes>
using Width = std::integral_constant<int, Bytes>;

/// Helpers take packs by reference: passing one by value would change the ABI with the target.
template <class T, int Bytes>
struct Lanes {
  using Pack [[gnu::vector_size(Bytes)]] = T;
  using Integer = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;  // As wide as T.
  static constexpr Index count = Bytes / static_cast<Index>(sizeof(T));

  TALLQP_KERNEL static void load(Pack& pack, const T* from) { std::memcpy(&pack, from, Bytes); }
  TALLQP_KERNEL static void store(T* to, const Pack& pack) { std::memcpy(to, &pack, Bytes); }

  TALLQP_KERNEL static void drop_signs(Pack& pack) {
    typename Lanes<Integer, Bytes>::Pack bits;
    std::memcpy(&bits, &pack, Bytes);
    bits &= std::numeric_limits<Integer>::max();
    std::memcpy(&pack, &bits, Bytes);
  }

  /// Reduces by halves, which compiles to a few shuffles.
  template <class Combine>
  TALLQP_KERNEL static T reduce(const Pack& pack, Combine combine) {
    if constexpr (Bytes == 16) {
      T result = pack[0];
      for (int i = 1; i < count; ++i) combine(result, pack[i]);
      return result;
    } else {
      using Half = Lanes<T, Bytes / 2>;
      typename Half::Pack halves[2];
      std::memcpy(halves, &pack, Bytes);
      combine(halves[0], halves[1]);
      return Half::reduce(halves[0], combine);
    }
  }

  TALLQP_KERNEL static T sum(const Pack& pack) {
    return reduce(pack, [](auto& a, const auto& b) TALLQP_KERNEL { a += b; });
  }

  /// The sums of four packs, which share their shuffles.
  TALLQP_KERNEL static void sum_four(const Pack* packs, T* sums) {
    if constexpr (count > 4) {
      typename Lanes<T, Bytes / 2>::Pack folded[4];
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        typename Lanes<T, Bytes / 2>::Pack halves[2];
        std::memcpy(halves, packs + k, Bytes);
        folded[k] = halves[0] + halves[1];
      }
      Lanes<T, Bytes / 2>::sum_four(folded, sums);
    } else if constexpr (count == 4) {
      const Pack& a = packs[0];
      const Pack& b = packs[1];
      const Pack& c = packs[2];
      const Pack& d = packs[3];
      const Pack ab = TALLQP_SHUFFLE(a, b, 0, 4, 2, 6) + TALLQP_SHUFFLE(a, b, 1, 5, 3, 7);
      const Pack cd = TALLQP_SHUFFLE(c, d, 0, 4, 2, 6) + TALLQP_SHUFFLE(c, d, 1, 5, 3, 7);
      store(sums, TALLQP_SHUFFLE(ab, cd, 0, 1, 4, 5) + TALLQP_SHUFFLE(ab, cd, 2, 3, 6, 7));
    } else {
      for (int k = 0; k < 4; ++k) sums[k] = sum(packs[k]);
    }
  }

  /// Four packs of four entries, in place.
  TALLQP_KERNEL static void transpose(Pack* packs) {
    const Pack even[2] = {TALLQP_SHUFFLE(packs[0], packs[1], 0, 4, 2, 6),
                          TALLQP_SHUFFLE(packs[2], packs[3], 0, 4, 2, 6)};
    const Pack odd[2] = {TALLQP_SHUFFLE(packs[0], packs[1], 1, 5, 3, 7),
                         TALLQP_SHUFFLE(packs[2], packs[3], 1, 5, 3, 7)};
    packs[0] = TALLQP_SHUFFLE(even[0], even[1], 0, 1, 4, 5);
    packs[1] = TALLQP_SHUFFLE(odd[0], odd[1], 0, 1, 4, 5);
    packs[2] = TALLQP_SHUFFLE(even[0], even[1], 2, 3, 6, 7);
    packs[3] = TALLQP_SHUFFLE(odd[0], odd[1], 2, 3, 6, 7);
  }

  TALLQP_KERNEL static T min(const Pack& pack) {
    return reduce(pack, [](auto& a, const auto& b) TALLQP_KERNEL { a = b < a ? b : a; });
  }
};

#ifdef TALLQP_X86
template <class Kernel>
TALLQP_AVX2 auto run_avx2(const Kernel& kernel) {
  return kernel(Width<32>{});
}

template <class Kernel>
__attribute__((target("avx512f,avx2,fma"))) auto run_avx512(const Kernel& kernel) {
  return kernel(Width<64>{});
}
#endif

/// Calls `kernel(Width<bytes>)` with the widest vectors that the processor has. Runs of `bytes`
/// too short to fill two AVX-512 registers take AVX2.
template <class Kernel>
auto vectorised([[maybe_unused]] std::size_t bytes, const Kernel& kernel) {
#ifdef TALLQP_X86
  const Simd level = active_simd().load(std::memory_order_relaxed);
  if (level == Simd::avx512 && bytes >= 128) return run_avx512(kernel);
  if (level != Simd::portable) return run_avx2(kernel);
#endif
  return kernel(Width<16>{});
}

/// Asks for the memory so many bytes on. That may lie beyond the array.
TALLQP_KERNEL inline void prefetch_at(const void* position, std::uintptr_t offset) {
  const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(position) + offset;
  __builtin_prefetch(reinterpret_cast<const void*>(address));  // NOLINT(performance-no-int-to-ptr)
}

/// The same for what a sequential read will reach soon.
TALLQP_KERNEL inline void prefetch_beyond(const void* position, std::size_t offset = 0) {
  constexpr std::uintptr_t distance = 3072;
  prefetch_at(position, offset + distance);
}

template <class T>
constexpr std::size_t bytes_of(Index count) {
  return static_cast<std::size_t>(count) * sizeof(T);
}

}  // namespace tallqp::detail
