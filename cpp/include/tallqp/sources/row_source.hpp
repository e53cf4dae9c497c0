// Access to the rows of G, whatever its layout. Nothing else reads G's memory.
#pragma once

#include "tallqp/linalg/row_view.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

/// Consecutive rows whose entries are contiguous.
template <class T>
struct RowBlock {
  const T* data = nullptr;
  Index stride = 0;

  const T* row(Index i) const { return data + i * stride; }
};

template <class T>
class RowSource : Immovable {
 public:
  RowSource(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  virtual ~RowSource() = default;

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }

  /// The rows where they lie, or a null block if they have to be copied.
  virtual RowBlock<T> in_place(Index first, Index count) const = 0;
  virtual void copy(Index first, Index count, T* out) const = 0;

  /// Whether `multiply` is offered, being far cheaper than reading the rows.
  virtual bool multiplies_itself() const { return false; }
  virtual double entries_per_row() const { return double(cols_); }

  /// x as `multiply` takes it: its own entries first, and after them anything that all rows share.
  virtual const T* express(const T* x, Buffer<T>& /*room*/) const { return x; }

  /// The rows' products with a point and, if `squares` is given, their squared norms under `scale`.
  virtual void multiply(Index /*first*/, Index /*count*/, const T* /*point*/, T* /*products*/,
                        const T* /*scale*/, float* /*squares*/) const {}
  /// Whether the entries are ours, and so cannot change or go away.
  virtual bool is_own() const { return false; }
  /// Whether they are an array that stores its zeros too, and gets no more rows.
  virtual bool is_array() const { return false; }
  virtual bool is_empty(Index /*row*/) const { return false; }

  /// `scratch` has room for the rows; it is used only if they cannot be read in place.
  RowBlock<T> read(Index first, Index count, T* scratch) const {
    TALLQP_ASSERT(first >= 0 && first + count <= rows_);
    const RowBlock<T> block = in_place(first, count);
    if (block.data != nullptr) return block;
    copy(first, count, scratch);
    return {scratch, cols_};
  }

  /// The same with scratch space that is only allocated if it is needed.
  RowBlock<T> read(Index first, Index count, Buffer<T>& scratch) const {
    const RowBlock<T> block = in_place(first, count);
    if (block.data != nullptr) return block;
    scratch.resize(count * cols_);
    return read(first, count, scratch.data());
  }

  const T* row(Index i, T* scratch) const { return read(i, 1, scratch).data; }

  /// Only the nonzero entries, if the source knows them.
  virtual RowView<T> entries(Index i, RowRoom<T>& room) const {
    return {read(i, 1, room.values).data, cols_};
  }

  /// The same as `row` to a few digits, where that is cheaper.
  virtual const T* rough_row(Index i, T* scratch) const { return row(i, scratch); }

 protected:
  /// For a source that learns its rows as a solve goes on.
  void grow_to(Index rows) { rows_ = rows; }

 private:
  Index rows_;
  Index cols_;
};

}  // namespace tallqp::detail
