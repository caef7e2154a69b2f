/* The twins of passes.py.

   BLAS sees only tiles, which stay in the cache and are too small for it to start threads. SciPy's
   threads are not NumPy's, and the two pools would fight for the cores. */

#include "kernels.h"

/* These loops gain most from vectors wider than the oldest processors have. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

enum { TILE = 2048, TILE_OF_ROWS = 32768, LONG = 50000 };

/* Other Python threads may run during a long pass. */
static PyThreadState *let_go(Size entries) { return entries > LONG ? PyEval_SaveThread() : NULL; }

static void take_back(PyThreadState *thread) {
    if (thread) PyEval_RestoreThread(thread);
}

KERNEL(square) {
    Block v = next_vector(call, ANY);
    if (call->failed) return NULL;
    double sum = 0;
    PyThreadState *thread = let_go(v.rows);
    for (Size start = 0; start < v.rows; start += TILE)
        sum += dot(smaller(TILE, v.rows - start), v.at + start, v.at + start);
    take_back(thread);
    return PyFloat_FromDouble(sum);
}

KERNEL(subtract) {
    Block a = next_vector(call, ANY), b = next_vector(call, a.rows);
    Block out = next_is_none(call) ? (Block){.rows = a.rows} : next_output(call, 1);
    require(call, out.rows == a.rows);
    if (call->failed) return NULL;
    double sum = 0, tile[TILE];
    PyThreadState *thread = let_go(a.rows);
    for (Size start = 0; start < a.rows; start += TILE) {
        Size width = smaller(TILE, a.rows - start);
        double *part = out.object ? out.at + start : tile;
        for (Size i = 0; i < width; i++) part[i] = a.at[start + i] - b.at[start + i];
        sum += dot(width, part, part);
    }
    take_back(thread);
    return PyFloat_FromDouble(sum);
}

/* Row `place` of the window: 0 is the newest. */
static Size slot(Block ring, Size head, Size place) {
    return place <= head ? head - place : head - place + ring.rows;
}

KERNEL(advance) {
    Block ring = next_output(call, 2);
    Size head = next_index(call, ring.rows), n = ring.columns;
    Block value = next_vector(call, n);
    if (call->failed) return NULL;
    double *newest = ring.at + head * n, *old = ring.at + slot(ring, head, 1) * n;
    PyThreadState *thread = let_go(n);
    for (Size i = 0; i < n; i++) {
        double entry = value.at[i];
        old[i] = entry - old[i];
        newest[i] = entry;
    }
    take_back(thread);
    return Py_NewRef(Py_None);
}

/* A window lies in one run of adjacent rows, or in two if it wraps around a ring that is not full. */
typedef struct {
    int runs;
    Size first[2], rows[2], width;
} Window;

static Window window_of(Call *call, Block ring, Size head, Size count) {
    require(call, count < ring.rows && ring.columns <= INT_MAX);
    Size width = TILE_OF_ROWS / (count + 1) / 64 * 64 + 64;
    if (count <= head) return (Window){1, {head - count}, {count + 1}, width};
    if (count + 1 == ring.rows) return (Window){1, {0}, {ring.rows}, width};
    return (Window){2, {0, slot(ring, head, count)}, {head + 1, count - head}, width};
}

/* Sums have a row for each vector, and a column for each row of the ring. */
static double *new_sums(Call *call, Block ring, Size many) {
    double *sums = scratch(call, many * ring.rows);
    return sums ? memset(sums, 0, many * ring.rows * sizeof(double)) : NULL;
}

#ifdef __GNUC__
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

enum { TOGETHER = 3 }; /* Rows that share each load of u and v. Their sums just fit the registers. */

/* Add the products of a few rows, `stride` apart, with u and v to their sums. BLAS would first copy
   the rows for this shape. */
__attribute__((always_inline)) static inline void
add_rows(const double *first, Size stride, int rows, const double *u, const double *v, Size width,
         double *with_u, double *with_v) {
    Four a[TOGETHER][2] = {{{0}}}, b[TOGETHER][2] = {{{0}}};
    Size whole = width - width % 8;
    for (Size i = 0; i < whole; i += 8)
        for (int half = 0; half < 2; half++) {
            Size at = i + 4 * half;
            Four of_u = *(const Four *)(u + at), of_v = *(const Four *)(v + at);
            for (int row = 0; row < rows; row++) {
                Four part = *(const Four *)(first + row * stride + at);
                a[row][half] += part * of_u;
                b[row][half] += part * of_v;
            }
        }
    for (int row = 0; row < rows; row++, first += stride) {
        Four all_a = a[row][0] + a[row][1], all_b = b[row][0] + b[row][1];
        double sum_u = all_a[0] + all_a[1] + all_a[2] + all_a[3];
        double sum_v = all_b[0] + all_b[1] + all_b[2] + all_b[3];
        for (Size i = whole; i < width; i++) sum_u += first[i] * u[i], sum_v += first[i] * v[i];
        with_u[row] += sum_u;
        with_v[row] += sum_v;
    }
}

/* The same for any number of rows. */
WIDE static void add_two(const double *first, Size stride, Size rows, const double *u,
                         const double *v, Size width, double *with_u, double *with_v) {
    Size row = 0;
    for (; row + TOGETHER <= rows; row += TOGETHER)
        add_rows(first + row * stride, stride, TOGETHER, u, v, width, with_u + row, with_v + row);
    for (; row < rows; row++)
        add_rows(first + row * stride, stride, 1, u, v, width, with_u + row, with_v + row);
}
#endif

/* Add the products of a tile of the window with `many` vectors of that width, `stride` apart. */
static void add_tile(Block ring, Window window, Size start, Size width, double *vectors,
                     Size stride, Size many, double *sums) {
    for (int run = 0; run < window.runs; run++) {
        Size first = window.first[run], rows = window.rows[run];
        double *tile = ring.at + first * ring.columns + start;
        if (many == 1)
            dgemv("T", INT(width), INT(rows), REAL(1), tile, INT(ring.columns), vectors, INT(1),
                  REAL(1), sums + first, INT(1));
#ifdef __GNUC__
        else if (many == 2)
            add_two(tile, ring.columns, rows, vectors, vectors + stride, width, sums + first,
                    sums + ring.rows + first);
#endif
        else
            dgemm("T", "N", INT(rows), INT(many), INT(width), REAL(1), tile, INT(ring.columns),
                  vectors, INT(stride), REAL(1), sums + first, INT(ring.rows));
    }
}

static void add_products(Block ring, Window window, double *vectors, Size many, double *sums) {
    Size n = ring.columns, most = many > 2 ? window.width / 4 : window.width;
    PyThreadState *thread = let_go(n);
    for (Size start = 0; start < n; start += most)
        add_tile(ring, window, start, smaller(most, n - start), vectors + start, n, many, sums);
    take_back(thread);
}

static PyObject *in_order(Block found, Block ring, Size head, const double *sums) {
    for (Size place = 0; place < found.rows; place++)
        for (Size k = 0; k < found.columns; k++)
            found.at[place * found.columns + k] = sums[k * ring.rows + slot(ring, head, place)];
    return found.object;
}

KERNEL(products) {
    Block ring = next_matrix(call, ANY, ANY);
    Size head = next_index(call, ring.rows), count = next_index(call, ring.rows), n = ring.columns;
    Block vectors = next_block(call);
    Size many = vectors.dimensions == 2 ? vectors.rows : 1;
    require(call, (vectors.dimensions == 2 ? vectors.columns : vectors.rows) == n);
    Window window = window_of(call, ring, head, count);
    Block found = new_array(call, NPY_DOUBLE, vectors.dimensions, count + 1, many);
    double *sums = new_sums(call, ring, many);
    if (call->failed) return NULL;
    add_products(ring, window, vectors.at, many, sums);
    return Py_NewRef(in_order(found, ring, head, sums));
}

KERNEL(step_products) {
    Block values = next_matrix(call, ANY, ANY);
    Size n = values.columns;
    Block basis = next_matrix(call, values.rows, n);
    Size head = next_index(call, basis.rows), count = next_index(call, basis.rows);
    Block x = next_vector(call, n), x_old = next_vector(call, n);
    double scale = next_number(call), unit = next_number(call);
    Window window = window_of(call, basis, head, count);
    Block with_values = new_matrix(call, count + 1, 2), with_basis = new_matrix(call, count + 1, 2);
    double *sums = new_sums(call, basis, 4), *pair = scratch(call, 2 * smaller(window.width, n));
    if (call->failed) return NULL;
    double *column = basis.at + slot(basis, head, 1) * n, *more_sums = sums + 2 * basis.rows;
    /* Multiplying is several times quicker than dividing, but 1/unit may overflow. */
    double lift = unit < 1e-300 ? 0x1p100 : 1, inverse = 1 / (lift * unit);
    PyThreadState *thread = let_go(n);
    for (Size start = 0; start < n; start += window.width) {
        Size width = smaller(window.width, n - start);
        for (Size i = 0; i < width; i++)
            pair[i] = (x.at[start + i] - x_old.at[start + i]) * lift * inverse;
        for (Size i = 0; i < width; i++) pair[width + i] = column[start + i] * scale * lift * inverse;
        add_tile(values, window, start, width, pair, width, 2, sums);
        add_tile(basis, window, start, width, pair, width, 2, more_sums);
    }
    take_back(thread);
    return PyTuple_Pack(2, in_order(with_values, values, head, sums),
                        in_order(with_basis, basis, head, more_sums));
}

KERNEL(gram) {
    Block ring = next_matrix(call, ANY, ANY), other = next_matrix(call, ring.rows, ring.columns);
    Size head = next_index(call, ring.rows), count = next_index(call, ring.rows);
    Window window = window_of(call, ring, head, count);
    Block found = new_matrix(call, count + 1, count + 1);
    double *sums = new_sums(call, ring, ring.rows);
    if (call->failed) return NULL;
    for (int run = 0; run < window.runs; run++) {
        Size first = window.first[run];
        add_products(ring, window, other.at + first * ring.columns, window.rows[run],
                     sums + first * ring.rows);
    }
    for (Size i = 0; i <= count; i++)
        for (Size j = 0; j <= count; j++)
            found.at[i * (count + 1) + j] = sums[slot(ring, head, j) * ring.rows + slot(ring, head, i)];
    return Py_NewRef(found.object);
}

KERNEL(combine) {
    Block ring = next_matrix(call, ANY, ANY);
    Size head = next_index(call, ring.rows), n = ring.columns;
    double newest = next_number(call), factor = next_number(call);
    Block weights = next_vector(call, ANY);
    Window window = window_of(call, ring, head, weights.rows);
    Block sum = new_vector(call, n);
    double *coefficients = scratch(call, ring.rows);
    if (call->failed) return NULL;
    coefficients[head] = newest;
    for (Size j = 0; j < weights.rows; j++)
        coefficients[slot(ring, head, j + 1)] = factor * weights.at[j];
    PyThreadState *thread = let_go(n);
    for (Size start = 0; start < n; start += window.width) {
        Size width = smaller(window.width, n - start);
        memset(sum.at + start, 0, width * sizeof(double));
        for (int run = 0; run < window.runs; run++)
            dgemv("N", INT(width), INT(window.rows[run]), REAL(1),
                  ring.at + window.first[run] * n + start, INT(n),
                  coefficients + window.first[run], INT(1), REAL(1), sum.at + start, INT(1));
    }
    take_back(thread);
    return Py_NewRef(sum.object);
}

KERNEL(transform) {
    Block ring = next_output(call, 2);
    Size head = next_index(call, ring.rows), n = ring.columns;
    Block matrix = next_square(call);
    Size count = matrix.rows, most = 256;
    require(call, count < ring.rows);
    double *before = scratch(call, count * most), *after = scratch(call, count * most);
    if (call->failed) return NULL;
    PyThreadState *thread = let_go(n);
    for (Size start = 0; start < n; start += most) {
        Size width = smaller(most, n - start), bytes = width * sizeof(double);
        for (Size j = 0; j < count; j++)
            memcpy(before + j * width, ring.at + slot(ring, head, j + 1) * n + start, bytes);
        multiply(count, count, width, false, matrix.at, before, after);
        for (Size j = 0; j < count; j++)
            memcpy(ring.at + slot(ring, head, j + 1) * n + start, after + j * width, bytes);
    }
    take_back(thread);
    return Py_NewRef(Py_None);
}

WIDE static void mark_positive(Size n, const npy_bool *chosen, const double *v, npy_bool *kept) {
    for (Size i = 0; i < n; i++) kept[i] = chosen[i] & (v[i] > 0);
}

KERNEL(positive_among) {
    Size n;
    const npy_bool *chosen = next_mask(call, &n);
    Block v = next_vector(call, n), mask = new_array(call, NPY_BOOL, 1, n, 1);
    if (call->failed) return NULL;
    mark_positive(n, chosen, v.at, (npy_bool *)mask.at);
    return Py_NewRef(mask.object);
}

WIDE static Size count_low(Size n, const npy_bool *chosen, const double *v, double share,
                           const double *reference) {
    Size count = 0;
    for (Size i = 0; i < n; i++) count += chosen[i] & (v[i] < share * reference[i]);
    return count;
}

KERNEL(count_below) {
    Size n;
    const npy_bool *chosen = next_mask(call, &n);
    Block v = next_vector(call, n);
    double share = next_number(call);
    Block reference = next_vector(call, n);
    if (call->failed) return NULL;
    return PyLong_FromSsize_t(count_low(n, chosen, v.at, share, reference.at));
}
