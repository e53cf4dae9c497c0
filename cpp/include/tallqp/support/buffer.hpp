// Growable aligned storage that keeps its capacity, so that iterations need not allocate.
#pragma once

#include <algorithm>
#include <memory>
#include <type_traits>
#include <utility>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "tallqp/support/arena.hpp"

namespace tallqp::detail {

inline constexpr std::size_t huge_page = std::size_t{2} << 20U;

/// First touches of small pages can cost as much as a pass over G; huge pages avoid most of it.
inline void prefer_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#if defined(__linux__) && defined(MADV_HUGEPAGE)
  if (std::align(huge_page, huge_page, start, bytes) != nullptr) {
    madvise(start, bytes - bytes % huge_page, MADV_HUGEPAGE);
  }
#endif
}

template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);
  using Array = Eigen::Array<T, Eigen::Dynamic, 1>;

 public:
  Buffer() = default;
  ~Buffer() { release(); }
  explicit Buffer(Index size, T value = T()) { assign(size, value); }
  Buffer(const Buffer& other) { assign(other.data_, other.size_); }
  Buffer(Buffer&& other) noexcept { swap(other); }

  Buffer& operator=(const Buffer& other) {
    if (this != &other) assign(other.data_, other.size_);
    return *this;
  }

  Buffer& operator=(Buffer&& other) noexcept {
    swap(other);
    return *this;
  }

  template <class Derived>
  Buffer& operator=(const Eigen::ArrayBase<Derived>& values) {
    resize(values.size());
    array() = values;
    return *this;
  }

  void swap(Buffer& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }

  /// Keeps the old entries; new ones are not initialised.
  void resize(Index size) {
    if (size > capacity_) grow(size);
    size_ = size;
  }

  /// Room that is never written to takes no memory.
  void reserve(Index size) {
    if (size > capacity_) grow(size);
  }

  void assign(Index size, T value) {
    resize(size);
    std::fill_n(data_, size, value);
  }

  void assign(const T* values, Index size) {
    resize(size);
    std::copy_n(values, size, data_);
  }

  void push_back(T value) {
    resize(size_ + 1);
    data_[size_ - 1] = value;
  }

  void append(const T* values, Index count) {
    resize(size_ + count);
    std::copy_n(values, count, data_ + size_ - count);
  }

  void erase(Index place) {
    std::copy(data_ + place + 1, end(), data_ + place);
    --size_;
  }

  void pop_back() { --size_; }
  void clear() { size_ = 0; }

  Index size() const { return size_; }
  bool empty() const { return size_ == 0; }
  T* data() { return data_; }
  const T* data() const { return data_; }
  T* begin() { return data_; }
  T* end() { return data_ + size_; }
  const T* begin() const { return data_; }
  const T* end() const { return data_ + size_; }
  T& operator[](Index i) { return *start_of(i, i + 1); }
  const T& operator[](Index i) const { return *start_of(i, i + 1); }
  T& back() { return data_[size_ - 1]; }

  Eigen::Map<Array> array() { return {data_, size_}; }
  Eigen::Map<const Array> array() const { return {data_, size_}; }
  Eigen::Map<Array> range(Index first, Index last) { return {start_of(first, last), last - first}; }
  Eigen::Map<const Array> range(Index first, Index last) const {
    return {start_of(first, last), last - first};
  }
  VectorView<T> view() const { return {data_, size_}; }

 private:
  void release() {
    if (data_ != nullptr) Arena::give_back(static_cast<void*>(data_));
  }

  T* start_of(Index first, Index last) const {
    TALLQP_ASSERT(0 <= first && first <= last && last <= size_);
    return data_ + first;
  }

  [[gnu::noinline]] void grow(Index size) {
    std::size_t bytes = static_cast<std::size_t>(std::max(size, 2 * capacity_)) * sizeof(T);
    const bool large = bytes >= huge_page;
    if (large) bytes = (bytes + huge_page - 1) / huge_page * huge_page;
    void* block = Arena::take(bytes, large ? huge_page : cache_line);
    if (large) prefer_huge_pages(block, bytes);
    std::uninitialized_copy_n(data_, size_, static_cast<T*>(block));
    release();
    data_ = static_cast<T*>(block);
    capacity_ = static_cast<Index>(bytes / sizeof(T));
  }

  T* data_ = nullptr;
  Index size_ = 0;
  Index capacity_ = 0;
};

template <class T>
T max_abs(const Buffer<T>& values) {
  return values.empty() ? T(0) : values.array().abs().maxCoeff();
}

template <class T>
T dot(const Buffer<T>& a, const Buffer<T>& b) {
  return (a.array() * b.array()).sum();
}

template <class T>
T norm(const Buffer<T>& values) {
  return std::sqrt(dot(values, values));
}

}  // namespace tallqp::detail
