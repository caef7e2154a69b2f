/* The twins of modes.py. */

#include "kernels.h"

KERNEL(extend) {
    Block lengths = next_vector(call, ANY);
    Size old = lengths.rows;
    Block gram = next_matrix(call, old, old), cross = next_matrix(call, old, old);
    double length = next_number(call);
    Block with_e = next_matrix(call, ANY, 2), with_f = next_matrix(call, with_e.rows, 2);
    Size size = with_e.rows;
    require(call, 1 <= size && size <= old + 1);
    Block new_lengths = new_vector(call, size);
    Block new_gram = new_matrix(call, size, size), new_cross = new_matrix(call, size, size);
    if (call->failed) return NULL;
    shift_into(new_gram, gram);
    shift_into(new_cross, cross);
    for (Size j = 0; j < size; j++) {
        double unit = new_lengths.at[j] = j ? lengths.at[j - 1] : length;
        new_gram.at[j] = new_gram.at[j * size] = with_e.at[2 * j] / unit;
        new_cross.at[j] = with_f.at[2 * j] / unit;
        new_cross.at[j * size] = with_e.at[2 * j + 1] / unit;
    }
    return PyTuple_Pack(3, new_lengths.object, new_gram.object, new_cross.object);
}

static double entry(Block matrix, Size i, Size j) { return matrix.at[i * matrix.columns + j]; }

KERNEL(negative_definite) {
    Block cross = next_square(call);
    Indices columns = next_indices(call, cross.rows);
    Size size = columns.count;
    double *part = scratch(call, size * size);
    if (call->failed) return NULL;
    for (Size i = 0; i < size; i++)
        for (Size j = i; j < size; j++)
            part[i * size + j] = -entry(cross, columns.at[i], columns.at[j]) -
                                 entry(cross, columns.at[j], columns.at[i]);
    int info = 0;
    if (size) dpotrf("L", INT(size), part, INT(size), &info);
    return PyBool_FromLong(info == 0);
}

/* Cholesky's method, a column at a time, so that one can be passed over without starting again.
   It leaves the columns kept at the front of `columns`, and R⁻¹ for them in `inverse`. */
static Size keep_apart(Block gram, Indices columns, double least_sine, double max_inverse,
                       double *lower, double *inverse, double *column) {
    Size most = columns.count, size = 0;
    for (Size candidate = 0; candidate < most; candidate++) {
        Size index = columns.at[candidate];
        double *row = lower + size * most, pivot = entry(gram, index, index);
        for (Size i = 0; i < size; i++) {
            double rest = entry(gram, columns.at[i], index);
            for (Size k = 0; k < i; k++) rest -= lower[i * most + k] * row[k];
            row[i] = rest / lower[i * most + i];
            pivot -= row[i] * row[i];
        }
        double sine = row[size] = sqrt(pivot);
        bool apart = sine >= least_sine && (column[size] = 1 / sine) <= max_inverse;
        for (Size i = 0; i < size && apart; i++) {
            double sum = 0;
            for (Size k = i; k < size; k++) sum += inverse[i * most + k] * row[k];
            apart = fabs(column[i] = -sum / sine) <= max_inverse;
        }
        if (!apart) continue;
        for (Size i = 0; i < most; i++) inverse[i * most + size] = i <= size ? column[i] : 0;
        columns.at[size++] = index;
    }
    for (Size i = 1; i < size; i++)
        memmove(inverse + i * size, inverse + i * most, size * sizeof(double));
    return size;
}

KERNEL(project) {
    Block lengths = next_vector(call, ANY);
    Size known = lengths.rows;
    Block gram = next_matrix(call, known, known), cross = next_matrix(call, known, known);
    Indices columns = next_indices(call, known);
    Size count = next_index(call, known + 1), most = columns.count;
    double least_sine = next_number(call), max_inverse = next_number(call);
    for (Size j = 0; j < most && !call->failed; j++) require(call, columns.at[j] < count);
    double *inverse = scratch(call, most * most), *part = scratch(call, most * most);
    double *work = scratch(call, most * most);
    if (call->failed) return NULL;
    Size size = keep_apart(gram, columns, least_sine, max_inverse, part, inverse, work);
    if (!size) return Py_NewRef(Py_None);

    Block matrix = new_matrix(call, size, size), basis = new_matrix(call, count, size);
    if (call->failed) return NULL;
    memset(basis.at, 0, count * size * sizeof(double));
    for (Size i = 0; i < size; i++)
        for (Size j = 0; j < size; j++) {
            part[i * size + j] = entry(cross, columns.at[i], columns.at[j]);
            basis.at[columns.at[i] * size + j] = inverse[i * size + j] / lengths.at[columns.at[i]];
        }
    multiply(size, size, size, true, inverse, part, work);
    multiply(size, size, size, false, work, inverse, matrix.at);
    for (Size i = 0; i < size * size; i++)
        if (!isfinite(matrix.at[i])) return Py_NewRef(Py_None);
    return PyTuple_Pack(2, matrix.object, basis.object);
}

/* The arguments that a projection brings */
typedef struct {
    Block matrix, basis;
} Projection;

static Projection next_projection(Call *call) {
    Block matrix = next_square(call), basis = next_matrix(call, ANY, matrix.rows);
    require(call, matrix.rows > 0 && basis.rows > 0);
    return (Projection){matrix, basis};
}

/* The real and imaginary weights are `stride` apart. A real mode has no imaginary ones. */
typedef struct {
    double real, imaginary, error, *weights[2];
    Size stride;
} Mode;

static Mode leading_mode(Call *call, Projection projection, double noise) {
    Size size = projection.matrix.rows, count = projection.basis.rows, room = 8 * size;
    double *copy = scratch(call, size * size), *vectors = scratch(call, size * size);
    double *real = scratch(call, size), *imaginary = scratch(call, size);
    double *work = scratch(call, room), *weights = scratch(call, count * size);
    Mode best = {0};
    if (call->failed) return best;
    int info = 0;
    for (Size i = 0; i < size; i++)
        for (Size j = 0; j < size; j++)
            info |= !isfinite(copy[j * size + i] = entry(projection.matrix, i, j));
    if (!info)
        dgeev("N", "V", INT(size), copy, INT(size), real, imaginary, NULL, INT(1), vectors,
              INT(size), work, INT(room), &info);
    if (info) {
        PyErr_SetString(PyExc_ValueError, "the eigenvalues of the history did not converge");
        call->failed = true;
        return best;
    }
    dgemm("T", "N", INT(size), INT(count), INT(size), REAL(1), vectors, INT(size),
          projection.basis.at, INT(size), REAL(0), weights, INT(size));
    /* LAPACK stores a conjugate pair as the real and imaginary parts of its first vector. */
    for (Size j = 0; j < size; j += imaginary[j] == 0 ? 1 : 2) {
        Mode mode = {real[j], imaginary[j], 0, {weights + j, NULL}, size};
        if (imaginary[j] != 0) mode.weights[1] = weights + j + 1;
        for (Size i = 0; i < count * size; i += size)
            mode.error += mode.weights[1] ? hypot(mode.weights[0][i], mode.weights[1][i])
                                          : fabs(mode.weights[0][i]);
        mode.error *= noise;
        if (j == 0 || mode.real - mode.error > best.real - best.error) best = mode;
    }
    return best;
}

KERNEL(leading) {
    Projection projection = next_projection(call);
    Mode mode = leading_mode(call, projection, next_number(call));
    Block weights = new_array(call, NPY_CDOUBLE, 1, projection.basis.rows, 1);
    if (call->failed) return NULL;
    for (Size i = 0; i < weights.rows; i++) {
        weights.at[2 * i] = mode.weights[0][i * mode.stride];
        weights.at[2 * i + 1] = mode.weights[1] ? mode.weights[1][i * mode.stride] : 0;
    }
    PyObject *value = PyComplex_FromDoubles(mode.real, mode.imaginary);
    return Py_BuildValue("NOd", value, weights.object, mode.error);
}

/* Prove that every eigenvalue of J has a negative real part, in far less time than finding them.
   That holds if some power of I + J/‖J‖ has a norm below 1. A power that is large proves nothing,
   and would bring its rounding into the later ones. */
static bool surely_decays(Block matrix, double *power, double *next) {
    Size size = matrix.rows, entries = size * size;
    double norm = sqrt(dot(entries, matrix.at, matrix.at));
    for (Size i = 0; i < entries; i++) power[i] = matrix.at[i] / norm;
    for (Size i = 0; i < entries; i += size + 1) power[i] += 1;
    for (int squarings = 0; squarings < 24; squarings++) {
        double square = dot(entries, power, power);
        if (square < 0.5) return true;
        if (!(square < 1e6)) return false;
        multiply(size, size, size, false, power, power, next);
        double *spare = power;
        power = next;
        next = spare;
    }
    return false;
}

KERNEL(growth) {
    Projection projection = next_projection(call);
    double noise = next_number(call);
    Size entries = projection.matrix.rows * projection.matrix.rows;
    double *powers = scratch(call, 2 * entries);
    if (call->failed) return NULL;
    if (surely_decays(projection.matrix, powers, powers + entries)) return PyFloat_FromDouble(0);
    Mode mode = leading_mode(call, projection, noise);
    return call->failed ? NULL : PyFloat_FromDouble(mode.real > mode.error ? mode.real : 0);
}

/* Return exp(a) − I, in one of the two work arrays, by scaling, Taylor's series and squaring.
   Leaving out the identity keeps the digits of slow modes. `a` is overwritten. */
static double *exponential(Size size, double *a, double *sum, double *next) {
    enum { DEGREE = 12 }; /* For a norm of 1/4, the next term is below rounding. */
    Size entries = size * size;
    double norm = norm_of(entries, a);
    int squarings = isfinite(norm) && norm > 0.25 ? ilogb(norm) + 3 : 0;
    double scale = ldexp(1, -squarings);
    for (Size i = 0; i < entries; i++) sum[i] = (a[i] *= scale) / DEGREE;
    for (int term = DEGREE - 1; term > 0; term--) {
        multiply(size, size, size, false, a, sum, next);
        double share = 1.0 / term;
        for (Size i = 0; i < entries; i++) sum[i] = (a[i] + next[i]) * share;
    }
    while (squarings--) {
        multiply(size, size, size, false, sum, sum, next);
        for (Size i = 0; i < entries; i++) sum[i] = 2 * sum[i] + next[i];
    }
    return sum;
}

KERNEL(follow) {
    Projection projection = next_projection(call);
    Size size = projection.matrix.rows, count = projection.basis.rows, whole = size + 1;
    Block products = next_vector(call, count);
    double time = next_number(call), unit = next_number(call);
    Block gamma = new_vector(call, count);
    double *system = scratch(call, 3 * whole * whole), *column = scratch(call, size);
    if (call->failed) return NULL;
    multiply(size, count, 1, true, projection.basis.at, products.at, column);
    double length = norm_of(size, column);
    if (length == 0) length = 1;
    memset(system, 0, whole * whole * sizeof(double));
    for (Size i = 0; i < size; i++) {
        for (Size j = 0; j < size; j++) system[i * whole + j] = time * entry(projection.matrix, i, j);
        system[i * whole + size] = time * (column[i] / length);
    }
    double *flow = exponential(whole, system, system + whole * whole, system + 2 * whole * whole);
    for (Size i = 0; i < size; i++) column[i] = flow[i * whole + size];
    multiply(count, size, 1, false, projection.basis.at, column, gamma.at);
    for (Size i = 0; i < count; i++) gamma.at[i] = gamma.at[i] * -length * unit;
    return Py_NewRef(gamma.object);
}

KERNEL(onward) {
    Block lengths = next_vector(call, ANY), cross = next_matrix(call, lengths.rows, lengths.rows);
    Block basis = next_matrix(call, ANY, ANY);
    Size count = basis.rows, size = basis.columns;
    Block products = next_vector(call, count);
    double unit = next_number(call);
    Block gamma = next_vector(call, count);
    double damping = next_number(call);
    require(call, 0 < size && 0 < count && count <= lengths.rows);
    Block further = new_vector(call, count);
    double *scaled = scratch(call, count), *left = scratch(call, count), *along = scratch(call, size);
    if (call->failed) return NULL;
    for (Size i = 0; i < count; i++) scaled[i] = lengths.at[i] * (gamma.at[i] / unit);
    for (Size i = 0; i < count; i++)
        left[i] = products.at[i] - lengths.at[i] * dot(count, cross.at + i * cross.columns, scaled);
    multiply(size, count, 1, true, basis.at, left, along);
    multiply(count, size, 1, false, basis.at, along, left);
    for (Size i = 0; i < count; i++) further.at[i] = gamma.at[i] - damping * unit * left[i];
    return Py_NewRef(further.object);
}

KERNEL(length) {
    Block lengths = next_vector(call, ANY), gram = next_matrix(call, lengths.rows, lengths.rows);
    Block gamma = next_vector(call, ANY);
    Size count = gamma.rows;
    require(call, count <= lengths.rows);
    double *scaled = scratch(call, count), unit = 0, square = 0;
    if (call->failed) return NULL;
    for (Size i = 0; i < count; i++) unit = fmax(unit, fabs(scaled[i] = gamma.at[i] * lengths.at[i]));
    if (unit == 0) unit = 1;
    for (Size i = 0; i < count; i++) scaled[i] /= unit;
    for (Size i = 0; i < count; i++)
        square += scaled[i] * dot(count, gram.at + i * gram.columns, scaled);
    return PyFloat_FromDouble(unit * sqrt(fabs(square)));
}
