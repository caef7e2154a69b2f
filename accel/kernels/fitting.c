/* The twins of fitting.py. */

#include "kernels.h"

/* The list becomes NULL if that fails. */
static void append(PyObject **list, Size number) {
    PyObject *item = *list ? PyLong_FromSsize_t(number) : NULL;
    if (!item || PyList_Append(*list, item)) Py_CLEAR(*list);
    Py_XDECREF(item);
}

KERNEL(aged) {
    Indices live = next_indices(call, PY_SSIZE_T_MAX);
    Size count = next_index(call, PY_SSIZE_T_MAX);
    PyObject *older = call->failed ? NULL : PyList_New(0);
    append(&older, 0);
    for (Size j = 0; j < live.count && older; j++)
        if (live.at[j] + 1 < count) append(&older, live.at[j] + 1);
    return older;
}

KERNEL(insert) {
    Block gram = next_square(call), mix = next_matrix(call, gram.rows, gram.rows);
    Block products = next_vector(call, gram.rows), overlaps = next_vector(call, ANY);
    double scale = next_number(call);
    Size size = overlaps.rows - 1;
    require(call, 1 <= size && size <= gram.rows + 1);
    Block new_gram = new_matrix(call, size, size), new_mix = new_matrix(call, size, size);
    Block new_products = new_vector(call, size);
    if (call->failed) return NULL;
    shift_into(new_gram, gram);
    shift_into(new_mix, mix);
    for (Size j = 0; j < size; j++) {
        double overlap = overlaps.at[j + 1];
        new_gram.at[j] = new_gram.at[j * size] = overlap;
        new_mix.at[j] = new_mix.at[j * size] = j ? 0 : scale;
        new_products.at[j] = j ? products.at[j - 1] + scale * overlap : overlaps.at[0];
    }
    return PyTuple_Pack(3, new_gram.object, new_mix.object, new_products.object);
}

static double length_in(Block gram, Size column) {
    double square = gram.at[column * gram.rows + column];
    return square < 0 ? 0 : sqrt(square);
}

/* Factorize the cosines of the columns, with `shift` added to the diagonal. Tell if that worked. */
static bool cholesky(Block gram, const double *inverse_lengths, double shift, double *upper) {
    Size size = gram.rows;
    for (Size i = 0; i < size; i++) {
        for (Size j = 0; j < i; j++) upper[i * size + j] = 0;
        upper[i * size + i] = 1 + shift;
        for (Size j = i + 1; j < size; j++)
            upper[i * size + j] = gram.at[i * size + j] * inverse_lengths[j] * inverse_lengths[i];
    }
    int info;
    dpotrf("L", INT(size), upper, INT(size), &info);
    return info == 0;
}

KERNEL(factor) {
    Block gram = next_square(call);
    Size size = gram.rows;
    Block mix = next_matrix(call, size, size);
    double shift = next_number(call);
    require(call, size > 0 && shift > 0);
    Block upper = new_matrix(call, size, size), whiten = new_matrix(call, size, size);
    Block triangle = new_matrix(call, size, size);
    double *lengths = scratch(call, size), *inverse_lengths = scratch(call, size);
    double *inverse = scratch(call, size * size);
    if (call->failed) return NULL;
    for (Size j = 0; j < size; j++) {
        lengths[j] = length_in(gram, j);
        inverse_lengths[j] = lengths[j] > 0 ? 1 / lengths[j] : 0;
    }
    bool shifted = !cholesky(gram, inverse_lengths, 0, upper.at);
    double least_pivot = sqrt(shift);
    for (Size j = 0; j < size; j++) shifted |= !(upper.at[j * size + j] > least_pivot);
    while (shifted && shift < 1e3 && !cholesky(gram, inverse_lengths, shift, upper.at)) shift *= 10;

    int info;
    memcpy(inverse, upper.at, size * size * sizeof(double));
    dtrtri("L", "N", INT(size), inverse, INT(size), &info);
    double doubt = shifted ? INFINITY : dot(size * size, inverse, inverse);
    for (Size i = 0; i < size; i++)
        for (Size j = 0; j < size; j++) {
            upper.at[i * size + j] *= lengths[j];
            whiten.at[i * size + j] = inverse[j * size + i] * inverse_lengths[j];
        }
    multiply(size, size, size, false, upper.at, mix.at, triangle.at);
    return Py_BuildValue("OOOd", upper.object, whiten.object, triangle.object, doubt);
}

KERNEL(negligible) {
    Block before = next_square(call);
    Size size = before.rows;
    Block change = next_matrix(call, size, size), after = next_matrix(call, size, size);
    double least = next_number(call);
    PyObject *found = call->failed ? NULL : PyList_New(0);
    for (Size j = 0; j < size && found; j++) {
        bool small = true;
        for (Size k = 0; k < size && small; k++) {
            double old = length_in(before, k);
            double share = old > 0 ? fabs(change.at[j * size + k]) / old : 0;
            small = share * length_in(after, j) < least;
        }
        if (small) append(&found, j);
    }
    return found;
}

/* Householder's QR, with LAPACK's signs, of `columns` adjacent columns of unit length and one more
   that only follows. Column j is zero after its entry last[j], and `last` ascends. Skipping those
   zeros makes it several times as quick as LAPACK's. */
static void triangularize(Size columns, Size length, const Size *last, double *a) {
    for (Size j = 0; j < columns; j++) {
        double *v = a + j * length + j, head = v[0];
        Size below = last[j] - j;
        double tail = below > 0 ? norm_of(below, v + 1) : 0;
        if (tail == 0) continue;
        double diagonal = v[0] = -copysign(hypot(head, tail), head);
        double factor = (diagonal - head) / diagonal;
        for (Size i = 1; i <= below; i++) v[i] /= head - diagonal;
        for (double *other = v + length; other < a + (columns + 1) * length; other += length) {
            double share = other[0];
            for (Size i = 1; i <= below; i++) share += v[i] * other[i];
            other[0] -= share *= factor;
            for (Size i = 1; i <= below; i++) other[i] -= share * v[i];
        }
    }
}

KERNEL(reduce) {
    Block triangle = next_square(call);
    Size count = triangle.rows;
    Block whiten = next_matrix(call, count, count), products = next_vector(call, count);
    Indices live = next_indices(call, count);
    Size size = live.count;
    require(call, size > 0);
    for (Size j = 1; j < size && !call->failed; j++) require(call, live.at[j - 1] < live.at[j]);
    Block reduced = new_matrix(call, size + 1, count), lengths = new_vector(call, size);
    if (call->failed) return NULL;
    memset(reduced.at, 0, size * count * sizeof(double));
    for (Size j = 0; j < size; j++) {
        double *column = reduced.at + j * count;
        Size filled = live.at[j] + 1;
        for (Size i = 0; i < filled; i++) column[i] = triangle.at[i * count + live.at[j]];
        double length = norm_of(filled, column);
        lengths.at[j] = length = length == 0 ? 1 : length;
        for (Size i = 0; i < filled; i++) column[i] /= length;
    }
    multiply(count, count, 1, false, whiten.at, products.at, reduced.at + size * count);
    triangularize(size, count, live.at, reduced.at);
    return PyTuple_Pack(2, reduced.object, lengths.object);
}

KERNEL(first_narrow) {
    Block reduced = next_matrix(call, ANY, ANY);
    double least_sine = next_number(call);
    require(call, reduced.rows - 1 <= reduced.columns);
    if (call->failed) return NULL;
    for (Size j = 0; j < reduced.rows - 1; j++) {
        double sine = fabs(reduced.at[j * reduced.columns + j]);
        if (j == 0) sine = sine > 0.5;
        if (!(sine >= least_sine)) return Py_BuildValue("nd", j, sine);
    }
    return Py_NewRef(Py_None);
}

KERNEL(solve) {
    Block reduced = next_matrix(call, ANY, ANY);
    Size size = reduced.rows - 1, count = reduced.columns;
    Block lengths = next_vector(call, ANY);
    Indices live = next_indices(call, count);
    double norm = next_number(call);
    require(call, lengths.rows == size && live.count == size && size <= count);
    Block gamma = new_vector(call, count);
    double *rest = scratch(call, size);
    if (call->failed) return NULL;
    double explained = 0;
    bool singular = false;
    for (Size j = 0; j < size; j++) {
        rest[j] = reduced.at[size * count + j];
        explained += (rest[j] / norm) * (rest[j] / norm);
        singular |= reduced.at[j * count + j] == 0;
    }
    /* As in LAPACK's dtrtrs, a singular triangle leaves the right side as it is. */
    for (Size j = size - 1; j >= 0 && !singular; j--) {
        const double *column = reduced.at + j * count;
        double solved = rest[j] /= column[j];
        for (Size i = 0; i < j; i++) rest[i] -= solved * column[i];
    }
    memset(gamma.at, 0, count * sizeof(double));
    for (Size j = 0; j < size; j++) gamma.at[live.at[j]] = rest[j] / lengths.at[j];
    return Py_BuildValue("Od", gamma.object, 1 - explained);
}

KERNEL(unmix) {
    Block mix = next_square(call), with_values = next_block(call), with_basis = next_block(call);
    Size count = mix.rows, many = with_basis.columns;
    require(call, with_basis.rows == count + 1 && with_values.rows == count + 1 &&
                      with_values.columns == many);
    Block with_e = new_array(call, NPY_DOUBLE, with_basis.dimensions, count, many);
    Block with_f = new_array(call, NPY_DOUBLE, with_basis.dimensions, count, many);
    if (call->failed) return NULL;
    multiply(count, count, many, true, mix.at, with_basis.at + many, with_f.at);
    for (Size i = 0; i < count * many; i++) with_e.at[i] = with_values.at[many + i] - with_f.at[i];
    return PyTuple_Pack(2, with_e.object, with_f.object);
}
