/* The twin of members.py, for one member after another. */

#include "kernels.h"

enum { GOES_ON, CONVERGED, IN_DOUBT };

typedef struct {
    double atol, rtol, most_first, rounding, noise, wait, nothing, patience, least_sine,
        first_radius, radius_growth, slow_growth, kept, least_kept, few, difference, squarings,
        small, lost, most_error, drift;
} Rules;

typedef struct {
    double first, norm, radius, reach, level, waited, slope, grows, has_decayed, probe;
} Head;

/* `point` is where g has the value `gx`, and gets the next point. `x` and `w` are the record's. */
typedef struct {
    Size size, depth;
    const Rules *rules;
    Head *head;
    double *point, *start, *gx, *residual, *x, *w, *steps, *changes, *room;
} Member;

/* So that the compiler makes a version without loops for members of one unknown */
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif
#define ROOM(size, depth) (2 * (depth + 1) * size + depth * (3 * depth + 10))
#define EACH(i, count) for (Size i = 0; i < (count); i++)

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }

INLINE double product(Size size, const double *a, const double *b) {
    double sums[4] = {0}, rest = 0; /* Several sums, as each must wait for its last term */
    Size whole = size - size % 4;
    for (Size i = 0; i < whole; i += 4) EACH(k, 4) sums[k] += a[i + k] * b[i + k];
    for (Size i = whole; i < size; i++) rest += a[i] * b[i];
    return whole ? (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest : rest;
}

INLINE double length_of(Size size, const double *v) {
    return size == 1 && fabs(*v) < 1e154 ? fabs(*v) : sqrt(product(size, v, v));
}

INLINE bool meets(Member m, double norm, const double *shares) {
    const Rules *rules = m.rules;
    double length = length_of(m.size, m.point);
    double first = lesser(m.head->first > 0 ? m.head->first : norm, rules->most_first * length);
    double rounding = (m.head->waited >= rules->wait ? rules->noise : rules->rounding) * length;
    bool is_small = norm <= larger(rules->atol + rules->rtol * first, rounding);
    EACH(i, m.size) {
        double x = m.point[i], w = m.residual[i];
        if (larger(fabs(x), fabs(w)) <= rules->nothing * fabs(m.start[i])) continue;
        if (!is_small || !(fabs(w) <= shares[i] * fabs(x) + rules->atol || w == -x)) return false;
    }
    return true;
}

INLINE double unit_of(Member m, Size entry) {
    double unit = larger(fabs(m.x[entry]), m.rules->small * fabs(m.start[entry])), most = 0;
    if (unit > 0) return unit;
    EACH(i, m.size) most = larger(most, larger(fabs(m.x[i]), m.rules->small * fabs(m.start[i])));
    return m.rules->small * most > 0 ? m.rules->small * most : 1;
}

INLINE void next_probe(Member m) {
    Size entry = (Size)m.head->probe - 1;
    EACH(i, m.size) m.point[i] = m.x[i];
    if (0 <= entry && entry < m.size)
        m.point[entry] += (m.x[entry] < 0 ? -1 : 1) * m.rules->difference * unit_of(m, entry);
}

INLINE int arrived(Member m, double norm) {
    const Rules *rules = m.rules;
    Head *head = m.head;
    double step = *m.point - *m.x, change = *m.residual - *m.w;
    bool is_shown = m.size == 1 && norm > 0 && change * step < -rules->small * step * step &&
                    fabs(change) > rules->noise * fabs(*m.point);
    EACH(i, m.size) m.x[i] = m.point[i], m.w[i] = m.residual[i];
    head->norm = norm;
    bool may_drift = norm > 0 && norm <= rules->drift * length_of(m.size, m.x);
    if (head->first > 0 ? is_shown : !may_drift) return CONVERGED;
    if (m.size <= rules->few) {
        head->probe = 1;
        next_probe(m);
        return GOES_ON;
    }
    double grown = 0, way = 0;
    EACH(i, m.size) {
        double x = m.x[i], start = m.start[i];
        if (fabs(x) < rules->small * fabs(start)) return IN_DOUBT;
        grown += fabs(x) > 100 * fabs(start) ? x * x : 0;
        way += (x - start) * (x - start);
    }
    double error =
        larger(norm - 100 * rules->atol * head->slope, rules->rounding * length_of(m.size, m.x));
    bool is_far = error > rules->most_error * head->slope * sqrt(way);
    return is_far || head->grows || rules->lost * sqrt(grown) > head->first ? IN_DOUBT : CONVERGED;
}

/* Tell whether squaring a matrix makes it a contraction. It has room for another after it. */
INLINE bool has_small_power(Size n, double *power, int squarings) {
    double *square = power + n * n;
    for (int count = 0;; count++) {
        bool is_small = true;
        EACH(i, n) {
            double sum = 0;
            EACH(j, n) sum += fabs(power[i * n + j]);
            is_small &= sum < 0.5;
        }
        if (is_small || count >= squarings) return is_small;
        EACH(i, n * n) square[i] = 0;
        EACH(i, n) EACH(k, n) EACH(j, n) square[i * n + j] += power[i * n + k] * power[k * n + j];
        EACH(i, n * n) power[i] = square[i];
    }
}

INLINE int probed(Member m) {
    Size n = m.size, entry = (Size)m.head->probe - 1;
    if (m.depth != n || entry < 0 || entry >= n) return IN_DOUBT;
    double scale = unit_of(m, entry) / (m.point[entry] - m.x[entry]);
    EACH(i, n) m.changes[entry * n + i] = (m.gx[i] - m.x[i] - m.w[i]) / unit_of(m, i) * scale;
    m.head->probe++;
    next_probe(m);
    if (entry + 1 < n) return GOES_ON;

    if (n == 1 && isfinite(*m.changes) && *m.changes < 0) return CONVERGED;
    EACH(i, n * n) m.room[i] = m.changes[i];
    return has_small_power(n, m.room, (int)m.rules->squarings) ? CONVERGED : IN_DOUBT;
}

INLINE int undone(Member m) {
    Head *head = m.head;
    head->radius = larger(head->reach / m.rules->radius_growth, 1);
    head->reach = 0;
    EACH(i, m.depth * m.size) m.steps[i] = m.changes[i] = 0;
    EACH(i, m.size) m.point[i] = m.x[i] + m.w[i];
    return ++head->waited > m.rules->patience || head->grows ? IN_DOUBT : GOES_ON;
}

INLINE void accept(Member m, double norm) {
    Head *head = m.head;
    Size n = m.size;
    if (head->first == 0) {
        *head = (Head){norm, norm, m.rules->first_radius, 0, norm, 0, INFINITY, 0, 0, 0};
    } else {
        for (Size i = m.depth * n - 1; i >= n; i--)
            m.steps[i] = m.steps[i - n], m.changes[i] = m.changes[i - n];
        EACH(i, n) m.steps[i] = m.point[i] - m.x[i], m.changes[i] = m.residual[i] - m.w[i];
        head->slope = lesser(length_of(n, m.changes) / length_of(n, m.steps), head->slope);
        bool is_cut = head->reach >= head->radius;
        if (is_cut) head->radius *= m.rules->radius_growth;
        bool is_met = head->level <= m.rules->atol + m.rules->rtol * head->first;
        if (norm <= head->level / 2 && !is_met) head->level = norm, head->waited = 0;
        else head->waited += head->grows || is_cut ? 0.25 : 1;
        head->norm = norm;
    }
    EACH(i, n) m.x[i] = m.point[i], m.w[i] = m.residual[i];
}

/* The rows that are kept go to the front. Return their number. */
INLINE Size orthonormal(Member m, double *rows, double *others) {
    Size n = m.size, count = 0;
    EACH(j, m.depth) {
        double *row = rows + j * n, *other = others + j * n;
        double length = length_of(n, row), least = m.rules->least_sine * length;
        if (!(length > 0)) continue;
        EACH(k, count) {
            double overlap = product(n, row, rows + k * n);
            EACH(i, n) row[i] -= overlap * rows[k * n + i], other[i] -= overlap * others[k * n + i];
        }
        if (count && !((length = length_of(n, row)) > least)) continue;
        double scale = 1 / length;
        EACH(i, n) rows[count * n + i] = row[i] * scale, others[count * n + i] = other[i] * scale;
        count++;
    }
    return count;
}

/* Cholesky's method shows cheaply that most matrices have no eigenvalue that grows. */
static bool contracts(Size count, const double *ritz, double *lower) {
    EACH(i, count) EACH(j, i + 1) {
        double rest = -ritz[i * count + j] - ritz[j * count + i];
        rest -= product(j, lower + i * count, lower + j * count);
        if (i == j && !(rest > 0)) return false;
        lower[i * count + j] = i == j ? sqrt(rest) : rest / lower[j * count + j];
    }
    return true;
}

/* Tell whether some eigenvalue has a positive real part. */
static bool has_growing(Size count, double *ritz) {
    double *real = ritz + count * count, *imaginary = real + count, *work = imaginary + count;
    int info = 0;
    if (contracts(count, ritz, real)) return false;
    EACH(i, count * count) real[i] = ritz[i];
    EACH(i, count) real[i * count + i] += 1;
    if (has_small_power(count, real, 6)) return false; /* A shortcut for those far from normal */
    EACH(i, count * count) info |= !isfinite(ritz[i]);
    if (!info)
        dgeev("N", "N", INT(count), ritz, INT(count), real, imaginary, NULL, INT(1), NULL, INT(1),
              work, INT(8 * count), &info);
    EACH(i, count) info |= real[i] > 0;
    return info;
}

/* Set `step` to the way from g(x) to the next point. Return whether a mode grows. */
INLINE bool extrapolate(Member m, double *step) {
    Size n = m.size, all = m.depth * n;
    double *rows = step + n, *others = rows + all, *ritz = others + all;
    EACH(i, all) rows[i] = m.steps[i], others[i] = m.changes[i];
    Size count = orthonormal(m, rows, others);
    EACH(i, count) EACH(j, count) ritz[i * count + j] = product(n, rows + i * n, others + j * n);

    EACH(i, n) step[i] = 0;
    if (has_growing(count, ritz)) return true;
    EACH(i, all) rows[i] = m.changes[i], others[i] = m.steps[i] + m.changes[i];
    count = orthonormal(m, rows, others);
    EACH(j, count) {
        double weight = product(n, rows + j * n, m.w);
        EACH(i, n) step[i] -= weight * others[j * n + i];
    }
    return false;
}

/* The same in closed form for one unknown, which follows a slow growth in strides */
INLINE bool secant(Member m, double *step) {
    double e = *m.steps, f = *m.changes;
    bool grows = e * f > 0, is_plain = f == 0 || e * f > m.rules->slow_growth * e * e;
    *step = is_plain ? 0 : (e + f) * (*m.w / (grows ? f : -f));
    return grows;
}

INLINE int stepped(Member m, double norm) {
    const Rules *rules = m.rules;
    Head *head = m.head;
    Size n = m.size;
    double *step = m.room;
    accept(m, norm);
    bool grows = n == 1 ? secant(m, step) : extrapolate(m, step);
    if (n == 1 && grows && head->has_decayed) head->waited = INFINITY;
    if (!grows && head->slope < INFINITY) head->has_decayed = 1;
    head->grows = grows;
    double length = length_of(n, step) / norm, cut = 1;
    if (!isfinite(length)) {
        EACH(i, n) step[i] = 0;
        length = 0;
    }
    if (length > head->radius) EACH(i, n) step[i] *= head->radius / length;
    EACH(i, n) {
        double gx = m.gx[i], least = rules->least_kept * gx, after = gx + step[i];
        if (after < least && m.x[i] > 0 && gx > 0 && rules->least_kept < 1)
            cut = lesser(cut, (lesser(larger(fabs(after), least), rules->kept * gx) - gx) / step[i]);
    }
    head->reach = lesser(length, head->radius) * cut;
    EACH(i, n) m.point[i] = m.gx[i] + cut * step[i];
    return head->waited > rules->patience ? IN_DOUBT : GOES_ON;
}

INLINE int fare(Member m, const double *shares) {
    if (m.head->probe > 0) return probed(m);
    bool moves = false;
    EACH(i, m.size) moves |= (m.residual[i] = m.gx[i] - m.point[i]) != 0;
    double norm = length_of(m.size, m.residual);
    bool is_sound = isfinite(norm) && (norm > 1e-140 || !moves);
    if (is_sound && meets(m, norm, shares)) return arrived(m, norm);
    if (m.head->reach > 0 && !(norm <= m.head->norm * (1 + 3 * m.head->grows))) return undone(m);
    return is_sound ? stepped(m, norm) : IN_DOUBT;
}

typedef struct {
    Block records, points, starts, values, shares, outcomes;
    Indices members;
    const Rules *rules;
} Round;

INLINE void each_member(Round round, Size n, Size depth, double *room) {
    const Rules rules = *round.rules;
    EACH(k, round.members.count) {
        Size member = round.members.at[k];
        Head *head = (Head *)(round.records.at + member * round.records.columns);
        double *x = (double *)(head + 1);
        Member m = {n, depth, &rules, head, round.points.at + member * n,
                    round.starts.at + member * n, round.values.at + k * n, room,
                    x, x + n, x + 2 * n, x + (2 + depth) * n, room + n};
        ((npy_int8 *)round.outcomes.at)[k] = (npy_int8)fare(m, round.shares.at);
    }
}

KERNEL(stride) {
    Round round;
    round.records = next_output(call, 2);
    round.points = next_output(call, 2);
    Size count = round.points.rows, n = round.points.columns;
    Size vectors = round.records.columns - (Size)(sizeof(Head) / sizeof(double));
    require(call, round.records.rows == count && n > 0 && vectors >= 4 * n && !(vectors % (2 * n)));
    round.starts = next_matrix(call, count, n);
    round.members = next_index_array(call, count);
    round.values = next_matrix(call, round.members.count, n);
    round.shares = next_vector(call, n);
    round.rules = (const Rules *)next_vector(call, sizeof(Rules) / sizeof(double)).at;
    round.outcomes = new_array(call, NPY_INT8, 1, round.members.count, 1);
    Size depth = call->failed ? 0 : vectors / (2 * n) - 1;
    double *room = scratch(call, ROOM(n, depth)), registers[ROOM(1, 1)];
    if (call->failed) return NULL;
    if (n == 1 && depth == 1) each_member(round, 1, 1, registers);
    else each_member(round, n, depth, room);
    return Py_NewRef(round.outcomes.object);
}
