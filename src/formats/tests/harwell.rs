use super::*;

/// Its fields touch, and it has a right-hand side and a solution.
pub const GENERAL: &str = "\
A title with the numbers 1 2 3                                          KEY
             6             1             1             2             2
RUA                        3             3             5             0
(80I1)          (80I1)          (1P,3D10.3)         (3E9.3)
F X                        1             0
1346
13213
-4.000D+00-1.500-120 3.000D 00
-2.000+000-5.000D+00
-.100E+01-.200E+010.300E+01
0.100E+010.100E+010.100E+01
";

pub const SYMMETRIC: &str =
    "\n3 1 1 1\nisa 2 2 3 0\n(40I2) (40I2) (26I3)\n 1 3 4\n 1 2 2\n  4 -1  3\n";

#[test]
fn fields_may_touch_and_exponents_be_spelled_as_fortran_does() {
    for file in encodings(GENERAL) {
        let expected = [[-4.0, 0.0, -2.0], [0.0, 3.0, 0.0], [-1.5e-120, 0.0, -5.0]];
        assert_eq!(matrix(&file).unwrap(), expected);
        assert_eq!(vector(&file).unwrap(), [-1.0, -2.0, 3.0]);
    }
}

#[test]
fn the_type_decides_mirroring_and_values() {
    assert_eq!(matrix(SYMMETRIC).unwrap(), [[4.0, -1.0], [-1.0, 3.0]]);
    let skew = SYMMETRIC.replace("isa", "iza").replace("4 -1  3", "0 -1  0");
    assert_eq!(matrix(skew).unwrap(), [[0.0, 1.0], [-1.0, 0.0]]);
    let pattern = SYMMETRIC.replace("isa", "pua").replace(" (26I3)", "").replace("  4 -1  3\n", "");
    assert_eq!(matrix(pattern).unwrap(), [[1.0, 0.0], [1.0, 1.0]]);
}

#[test]
fn values_that_are_narrower_than_declared_are_read() {
    let file = SYMMETRIC
        .replace("(26I3)", "(3(E10.1))")
        .replace("  4 -1  3", " 4.0E+100-1.0E-100-3.0E+100");
    assert_eq!(matrix(file).unwrap(), [[4e100, -1e-100], [-1e-100, -3e100]]);
}

#[test]
fn a_faulty_file_is_refused_with_the_cause() {
    for (old, new, cause) in [
        ("isa", "csa", "line 3: complex"),
        ("isa", "ise", "finite elements"),
        ("isa", "qsa", "in another file"),
        ("2 2 3 0", "2 3 3 0", "has no symmetry"),
        ("2 2 3 0", "2 2 1000000000000000 0", "of memory"),
        ("(26I3)", "(26Z3)", "line 4: ` (26Z3)` is not a format"),
        ("(26I3)", "(26F3.1)", "Fortran would scale `4`"),
        (" 1 3 4", " 1 5 4", "do not rise from 1 to 4"),
        (" 1 2 2", " 1 2 3", "column 2: row 3 is outside"),
        (" 1 2 2", " 1 2", "line 6: expected 3 row indices"),
        ("  4 -1  3\n", "", "cut short after 0 of 3 values"),
        ("-1  3\n", "-1  3\n7\n", "line 8: more than"),
    ] {
        assert_refused(matrix(SYMMETRIC.replace(old, new)), cause);
    }
    assert_refused(vector(GENERAL.replace("F X       ", "F X    2  ")), "2 right-hand sides");
}

#[test]
fn what_fortran_ignores_is_ignored() {
    let card = format!("{:72}MAT00030", " 1 2 2");
    let full = format!("{:>24}{:>24}{:>24}MAT00040", 4, -1, 3);
    for changes in [
        &[(" 1 2 2", " 1 2 2     9")][..],
        &[(" 1 2 2", " 1 2 21011"), (" 1 3 4", " 1 3 4 0 0 0")],
        &[(" 1 2 2", &card)],
        &[("(26I3)", "(3I24)"), ("  4 -1  3", &full)],
        &[("(26I3)", "(2E8.1)"), ("  4 -1  3", " 4.0E+00-1.0E+00\n 3.0E+00-1.0E+00")],
    ] {
        let file = changes
            .iter()
            .fold(SYMMETRIC.into(), |file: String, (old, new)| file.replace(old, new));
        assert_eq!(matrix(&file).expect(&file), [[4.0, -1.0], [-1.0, 3.0]]);
    }
}

#[test]
fn a_format_may_skip_columns_and_have_groups() {
    for (format, values) in [
        ("(3(1X,E8.1))", "  4.0E+00 -1.0E+00  3.0E+00"),
        ("(2X,1P3E8.1)", "   4.0E+00-1.0E+00 3.0E+00"),
        ("(1P,2(ES9.1E3,2X))", " 4.0E+000  -1.0E+000\n 3.0E+000"),
        ("(F3.1,2(F4.1))", "4.0-1.0 3.0"),
        // A sign in a skipped column, and a number wider than its field, are not cut off.
        ("(3(1X,F3.1))", " 4.0-1.0 3.0"),
        ("(E8.1)", " 4.0E+00\n-1.0E+00\n 30.0E-01"),
    ] {
        let file = SYMMETRIC.replace("(26I3)", format).replace("  4 -1  3", values);
        assert_eq!(matrix(&file).expect(&file), [[4.0, -1.0], [-1.0, 3.0]]);
    }
    for format in ["(3X)", "(0I3)", "(3I0)", "(9999(9999(I3)))"] {
        assert_refused(matrix(SYMMETRIC.replace("(26I3)", format)), "is not a format");
    }
}
