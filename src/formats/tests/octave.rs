use super::*;

pub fn variable(kind: &str, rest: &str) -> String {
    format!("# Created by Octave 7.3.0\n# name: A\n# type: {kind}\n{rest}\n\n\n")
}

pub fn sparse() -> String {
    variable("sparse matrix", "# nnz: 3\n# rows: 2\n# columns: 3\n2 1 4\n1 2 -1\n2 3 5")
}

#[test]
fn each_kind_of_matrix_is_read() {
    let general = [[0.0, -1.0, 0.0], [4.0, 0.0, 5.0]];
    for text in [
        sparse(),
        variable("global matrix", "# rows: 2\n# columns: 3\n 0 -1 0\n 4 0 5"),
        variable("int32 matrix", "# ndims: 2\n 2 3\n 0\n 4\n -1\n 0\n 0\n 5"),
    ] {
        encodings(&text).iter().for_each(|file| assert_eq!(matrix(file).unwrap(), general));
    }
    let diagonal = variable("diagonal matrix", "# rows: 2\n# columns: 3\n7\n8");
    assert_eq!(matrix(diagonal).unwrap(), [[7.0, 0.0, 0.0], [0.0, 8.0, 0.0]]);
    for (orient, first_row) in [("c", [0.0, 0.0, 1.0]), ("r", [0.0, 1.0, 0.0])] {
        let file =
            variable("permutation matrix", &format!("# size: 3\n# orient: {orient}\n2\n3\n1"));
        assert_eq!(matrix(file).unwrap()[0], first_row);
    }
    assert_eq!(matrix(variable("scalar", "2.5")).unwrap(), [[2.5]]);
}

#[test]
fn a_table_with_a_name_and_a_type_is_still_a_table() {
    for kind in ["stars", "matrix"] {
        assert_eq!(matrix(variable(kind, "1 2\n3 4")).unwrap(), [[1.0, 2.0], [3.0, 4.0]]);
    }
}

#[test]
fn a_variable_that_is_no_whole_matrix_is_refused() {
    let row = variable("matrix", "# rows: 1\n# columns: 2\n 1 2");
    for (file, cause) in [
        (row.clone() + &row.replace(": A", ": B"), "holds both `A` and `B`; save one alone"),
        (row.replace("rows: 1", "rows: 2"), "cut short after 1 of 2"),
        (row.replace("1 2", "1 2\n3 4"), "line 7: more data than `A` declared"),
        (row.replace("1 2", "1 2 3"), "3 columns, where 2"),
        (row.replace("rows: 1", "rows: 1e15"), "of memory"),
        (sparse().replace("2 3 5", "3 3 5"), "line 9: row 3 is outside"),
        (variable("double_range", "# base, limit, increment\n1 9 1"), "is a `double_range`"),
        (variable("complex matrix", "# rows: 1\n# columns: 1\n (1,2)"), "complex"),
        (variable("matrix", "# ndims: 3\n 1 1 2\n 1\n 2"), "expected `ROWS COLUMNS`"),
    ] {
        assert_refused(matrix(file), cause);
    }
}
