use super::*;

#[test]
fn every_encoding_gives_the_same_matrix() {
    let coordinates = "% café\n2 2 3\n1 1 1.2D-02\n2\t1\t+3\n1 2 .45";
    for text in
        [market("coordinate real general", coordinates), "# café\n1.2D-02,.45\n+3,0\n".into()]
    {
        for bytes in encodings(&text) {
            assert_eq!(matrix(bytes).unwrap(), [[0.012, 0.45], [3.0, 0.0]]);
        }
    }
}

#[test]
fn mirroring_does_not_double_the_diagonal() {
    for entries in ["2 2 2\n1 1 5\n2 1 3", "2 2 2\n1 2 3\n1 1 5"] {
        let read = matrix(market("coordinate real symmetric", entries)).unwrap();
        assert_eq!(read, [[5.0, 3.0], [3.0, 0.0]]);
    }
    let read = matrix(market("array real symmetric", "2 2\n5\n3\n7")).unwrap();
    assert_eq!(read, [[5.0, 3.0], [3.0, 7.0]]);
}

#[test]
fn skew_symmetry_negates_the_upper_triangle() {
    for (format, body) in [("coordinate", "2 2 1\n2 1 3"), ("array", "2 2\n3")] {
        let read = matrix(market(&format!("{format} integer skew-symmetric"), body)).unwrap();
        assert_eq!(read, [[0.0, -3.0], [3.0, 0.0]]);
    }
}

#[test]
fn duplicate_entries_are_summed() {
    let read = matrix(market("coordinate real general", "1 2 3\n1 2 1\n1 1 4\n1 2 2")).unwrap();
    assert_eq!(read, [[4.0, 3.0]]);
}

#[test]
fn arrays_go_by_columns_and_patterns_are_ones() {
    let read = matrix(market("ARRAY Real General (by columns)", "2 3\n1\n2\n3\n4\n5\n6")).unwrap();
    assert_eq!(read, [[1.0, 3.0, 5.0], [2.0, 4.0, 6.0]]);
    assert_eq!(matrix(market("coordinate pattern general", "1 2 1\n1 2")).unwrap(), [[0.0, 1.0]]);
}

#[test]
fn a_faulty_matrix_market_file_is_refused_with_its_line() {
    let general = "coordinate real general";
    for (kind, body, cause) in [
        ("array complex general", "1 1\n1 0", "line 1: complex"),
        ("coordinate real", "1 1 0", "line 1: expected"),
        (general, "", "cut short before"),
        (general, "0 0 0", "line 2: a 0×0 matrix is empty"),
        (general, "2 2 2\n1 1 1", "cut short after 1 of 2"),
        (general, "2 2 1\n1 1 1\n2 2 1", "line 4: more than the 1 entries"),
        (general, "2 2 1\n0 1 1", "line 3: row 0 is outside 1 to 2"),
        (general, "2 2 1\n1 3 1", "line 3: column 3 is outside"),
        (general, "2 2 1\n1.5 1 1", "line 3: `1.5` is not a whole number"),
        (general, "2 2 1\n1 1", "line 3: expected `ROW COLUMN VALUE`"),
        (general, "2 2 1\n1 1 1 0", "line 3: expected"),
        (general, "2 2 1\n\n1 1 NaN", "line 4: `NaN` is not a finite"),
        (general, "2 2 2\n2 1 1e308\n2 1 1e308", "row 2: duplicate entries add up"),
        ("coordinate real symmetric", "2 3 0", "has no symmetry"),
        ("coordinate real symmetric", "2 2 2\n2 1 1\n1 2 1", "count them twice"),
        ("coordinate real skew-symmetric", "2 2 1\n1 1 1", "line 3: the diagonal"),
        ("array real general", "2 2\n1 2\n3 4", "line 3: expected `VALUE`"),
    ] {
        assert_refused(matrix(market(kind, body)), cause);
    }
}

#[test]
fn plain_tables_load_as_people_save_them() {
    for text in [
        "1.5 2\n3\t4 # a remark\n",
        "1.5, 2\n3 ,4\n",
        "1.5,2,\n,,\n3,4,\n",
        "\"1.5\",\"2\"\n\"3\",\"4\"\n",
        "sep=;\n1,5;2\n3;4\n",
        "1,500;2\n3;4\n",
        "1,5\t2\n3\t4\n",
        "\"1,5\",2\n3,4\n",
        "Stiffness, run 7 of the day\na,b\n1.5,2\n3,4\n",
        ",0,1\n0,1.5,2\n1,3,4\n",
        "\"\",\"V1\",\"V2\"\n\"top\",1.5,2\n\"bottom\",3,4\n",
    ] {
        assert_eq!(matrix(text).expect(text), [[1.5, 2.0], [3.0, 4.0]], "{text}");
    }
}

#[test]
fn a_quoted_field_may_follow_spaces_and_hold_the_separator() {
    for text in ["1, \"2,5\"\n3, 4\n", "\"\"  a\tb\ntop  1\t2.5\n\"last row\" 3  4\n"] {
        assert_eq!(matrix(text).expect(text), [[1.0, 2.5], [3.0, 4.0]], "{text}");
    }
}

#[test]
fn a_doubtful_table_is_refused_with_its_line() {
    for (text, cause) in [
        ("", "no numbers"),
        ("1 2\n3\n", "line 2: 1 columns, where line 1 has 2"),
        ("1,2\n3,4,5\n", "line 2: 3 columns"),
        ("1,2,3\n4,,6\n", "line 2: column 2: a value is missing"),
        ("1 x\n3 4\n", "line 1: `1 x` is neither"),
        ("1.0x\n2\n", "line 1: column 1: `1.0x` is not a number"),
        ("1,2\n#N/A,4\n", "line 2: column 1: `#N/A`"),
        ("1,2\ntotal,4\n", "line 2: column 1: `total`"),
        ("1.234;2\n3,5;4\n", "both points and commas"),
        ("1,234\t2\n3\t4\n", "decimals or thousands"),
        ("0,1,2\n0.5,1,1\n", "line 1: 0,1,2,… could be"),
        ("3 3 3\n1 1 0.5\n2 2 1\n3 3 1\n", "size line of a Matrix Market file"),
        ("b\nabout 1.5\n2\n", "line 2: `about 1.5` is neither"),
        ("n/a\n2\n", "line 1: column 1: `n/a`"),
        ("\ta\tb\n0\t1.5\t2\n1\t3\t4\n", "has no name in the header"),
        ("1,2\n3,\"4\"5\n", "line 2: column 2: `\"4\"5` is not a number"),
        ("1,2\n3,\"4\n", "line 2: column 2: `\"4` is not a number"),
        ("1\n\"\"\n2\n", "line 2: column 1: a value is missing"),
        ("PK\x03\x04", "zip archive"),
        ("\x7fELF\x02\x01\x01\0\0\0", "neither a known binary format nor text"),
    ] {
        assert_refused(matrix(text), cause);
    }
}

#[test]
fn a_vector_is_a_row_or_a_column_in_any_format() {
    let sparse = market("coordinate real general", "3 1 2\n1 1 1\n3 1 2");
    for text in ["1 0 2", "b\n1\n0\n2\n", ",0\n0,1\n1,0\n2,2\n", &sparse] {
        assert_eq!(vector(text).expect(text), [1.0, 0.0, 2.0]);
    }
    for (format, body) in [
        ("array", "3\n1\n0\n2"),
        ("array", "3 1\n1\n0\n2"),
        ("coordinate", "3 2\n3 2\n1 1"),
        ("coordinate", "3\n1 1\n2 0\n3 2"),
    ] {
        let text = format!("%%MatrixMarket vector {format} real general\n{body}\n");
        assert_eq!(vector(text).expect(body), [1.0, 0.0, 2.0]);
    }
    assert_refused(vector("1,5\n2,5\n3,5\n"), "this is 3×2");
}

#[test]
fn row_labels_with_gaps_are_not_taken_for_values() {
    assert_refused(
        matrix("\ta\tb\n2\t1\t.5\n3\t1\t2\n7\t0\t1\n9\t4\t4\n"),
        "has no name in the header",
    );
    assert_eq!(matrix(";0;1\n2;1,5;2\n7;3;4\n").unwrap(), [[1.5, 2.0], [3.0, 4.0]]);
}

#[test]
fn a_separator_hint_is_not_a_title() {
    assert_eq!(vector("sep=,\nb\n1.5\n2\n").unwrap(), [1.5, 2.0]);
}

#[test]
fn the_advice_about_a_doubtful_table_works() {
    let banner = "%%MatrixMarket matrix coordinate real general\n3 3 3";
    let (triplets, labelled) = ("3 3 3\n1 1 0.5\n2 2 1\n3 3 1\n", "a b\n0 1.5 2\n1 3 4\n");
    for (text, advice, [old, new], first_row) in [
        ("1 x\n3 4\n", "start a title with #", ["1 x", "#1 x"], &[3.0, 4.0][..]),
        (
            triplets,
            "put `%%MatrixMarket matrix coordinate real general`",
            ["3 3 3", banner],
            &[0.5, 0.0, 0.0],
        ),
        (triplets, "write its numbers as 1.0", ["3 3 3", "3.0 3.0 3.0"], &[3.0; 3]),
        (labelled, "start the line above with #", ["a b", "#a b"], &[0.0, 1.5, 2.0]),
        (
            "0,1,2\n0.5,1,1\n",
            "write its numbers as 1.0",
            ["0,1,2", "0.0,1.0,2.0"],
            &[0.0, 1.0, 2.0],
        ),
        ("1,234\t2\n3\t4\n", "with semicolons between the columns", ["\t", ";"], &[1.234, 2.0]),
    ] {
        assert_refused(matrix(text), advice);
        assert_eq!(matrix(text.replace(old, new)).expect(advice)[0], first_row);
    }
}

#[test]
fn utf_16_without_its_mark_is_refused_with_a_conversion() {
    for file in [b"1\0 \x002\0\n\0", b"\x001\0 \x002\0\n"] {
        assert_refused(matrix(file), "`iconv -f UTF-16LE -t UTF-8 FILE` (or UTF-16BE)");
    }
}
