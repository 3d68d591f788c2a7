use super::*;

const TWO: [[f64; 7]; 2] =
    [[0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [0.0, -1.0, -2.0, -3.0, -4.0, -5.0, -6.0]];
const ROWS: &str = "0.5 1 2 3 4 5 6\n0 -1 -2 -3 -4 -5 -6\n";
const MASS_LAST: &str = "1 2 3 4 5 6 0.5\n-1 -2 -3 -4 -5 -6 0\n";

fn with_first_column(ids: [&str; 2]) -> String {
    ROWS.lines().zip(ids).map(|(row, id)| format!("{id} {row}\n")).collect()
}

#[test]
fn a_header_names_the_columns_in_any_order() {
    for header in [
        "x y z vx vy vz m",
        "# X Y Z VX VY VZ Mass",
        "% columns: pos_x pos_y pos_z vel_x vel_y vel_z mass",
        "#x_[pc]\t\ty_[pc] z_[pc] vx_[km/s] vy_[km/s] vz_[km/s] Mass_[Msun]",
        "x (pc) y (pc) z (pc) v_x (km / s) v_y (km / s) v_z (km / s) m (Msun)",
        "x_pc y_pc z_pc vx_km_s vy_km_s v_z_kms mass/kg",
        "# x, y, z, vx, vy, vz, m",
        "# 1:x 2:y 3:z 4:vx 5:vy 6:vz 7:m",
        "Modèle de Plummer, N = 2\n2\nx y z vx vy vz m\npc pc pc km/s km/s km/s Msun",
        "# x y z vx vy vz m\n2\n# t = 0",
    ] {
        for bytes in encodings(&format!("{header}\n{MASS_LAST}")) {
            assert_eq!(bodies(bytes, None).expect(header), TWO, "{header}");
        }
    }
}

#[test]
fn separators_and_text_columns() {
    for text in [
        "m;x;y;z;vx;vy;vz\n0,5;1;2;3;4;5;6\n0;-1;-2;-3;-4;-5;-6,0\n",
        ",m,x,y,z,vx,vy,vz\n0,0.5,1,2,3,4,5,6\n1,0,-1,-2,-3,-4,-5,-6\n",
        "name,m,x,y,z,vx,vy,vz,note\n\"A, \"\"b\"\" #1\",.5,1,2,3,4,5,6,\nM 31,0,-1,-2,-3,-4,-5,-6,far\n",
        "name\tm\tx\ty\tz\tvx\tvy\tvz\nHD 1\t.5\t1\t2\t3\t4\t5\t6\nB\t0\t-1\t-2\t-3\t-4\t-5\t-6\n",
    ] {
        assert_eq!(bodies(text, None).expect(text), TWO, "{text}");
    }
}

#[test]
fn the_width_decides_without_a_header() {
    for title in [
        "A small cluster\n2",
        "# Two bodies, one without mass, in orbit",
        "Just as many words as there are",
    ] {
        assert_eq!(bodies(format!("{title}\n{ROWS}"), None).expect(title), TWO);
    }
    assert_eq!(bodies(ROWS.replace('\n', " 7 8 9\n"), None).unwrap(), TWO);
    assert_eq!(bodies("9 1 2 3", None).unwrap(), [[9.0, 1.0, 2.0, 3.0, 0.0, 0.0, 0.0]]);
    let file = npy_file(1, "<f8", "False", "(2, 7)", &doubles(TWO.as_flattened()));
    assert_eq!(bodies(file, None).unwrap(), TWO);
}

#[test]
fn a_leading_id_is_not_taken_for_the_mass() {
    for ids in [["0", "1"], ["41", "42"], ["-1", "-1"]] {
        assert_eq!(bodies(with_first_column(ids), None).unwrap(), TWO);
    }
    for ids in [["1", "1"], ["0.5", "1.5"], ["7", "3"]] {
        assert_refused(bodies(with_first_column(ids), None), "--columns");
    }
    let massless: String = (1..=20).map(|id| format!("{id} 1 2 3 4 5 6\n")).collect();
    assert_refused(bodies(&massless, None), "counts the rows");
    assert_eq!(bodies(&massless, Some("m,x,y,z,vx,vy,vz")).unwrap()[19][0], 20.0);
}

#[test]
fn given_columns_override_the_header() {
    let text = format!("m x y z vx vy vz\n{MASS_LAST}");
    assert_eq!(bodies(text, Some("x,y,z,vx,vy,vz,m")).unwrap(), TWO);
    for columns in ["id,m,x,y,z,vx,vy,vz", "-, m, x, y, z, vx, vy, vz"] {
        assert_eq!(bodies(with_first_column(["Sun", "Earth"]), Some(columns)).unwrap(), TWO);
    }
    for (columns, cause) in [
        ("m,x,y,z", "names 4 columns, and the file has 7"),
        ("m,x,y,z,vx,vy,-", "vz is missing"),
        ("m,x,x,z", "x is named more than once"),
        ("m,x,y,w", "`w` is not one of"),
        ("", "x is missing"),
    ] {
        assert_refused(bodies(ROWS, Some(columns)), cause);
    }
}

#[test]
fn a_header_that_cannot_be_followed_is_not_ignored() {
    for (header, cause) in [
        ("id x y z vx vy vz", "line 1: in the header `id x y z vx vy vz`, m is missing"),
        ("m x y z u v w", "vx, vy and vz are missing"),
        ("# q1 q2 q3 p1 p2 p3 mass", "x is missing"),
        ("a b c d e f g", "--columns"),
        ("# x y z m", "do not match the table's 7 columns"),
        ("# 1 x\n# 2 y\n# 3 z\n# 4 vx\n# 5 vy\n# 6 vz\n# 7 mass", "do not match"),
    ] {
        assert_refused(bodies(format!("{header}\n{ROWS}"), None), cause);
    }
}

#[test]
fn bad_bodies_are_refused_with_their_line() {
    assert_refused(bodies("1 0 0 0\n\n-1 1 0 0\n", None), "line 3: the mass -1.0 is negative");
    assert_refused(bodies("1 0 0 inf\n", None), "line 1: column 4: `inf` is not a finite");
    assert_refused(bodies("1 2 3 4 5 6\n", None), "6 columns have no usual meaning");
    assert_refused(bodies(format!("3\n{ROWS}"), None), "cut short: line 1 announces 3");
    assert_refused(bodies(format!("{ROWS}1 2 3"), None), "line 3: 3 columns");
    let wide = market("coordinate real general", "9000000 9000000 0");
    assert_refused(bodies(wide, None), "9000000 columns have no usual meaning");
    assert_refused(bodies("m x y z\n", None), "none follows");
}

#[test]
fn numbered_columns_are_not_taken_for_a_massless_body() {
    for file in ["0 1 2 3\n1.5 2 3 4\n", "0\t1\t2\t3\n1.5\t2\t3\t4\n", "0;1;2;3\n1,5;2;3;4\n"] {
        assert_refused(bodies(file, None), "the numbers of the columns");
    }
}

#[test]
fn a_velocity_with_its_axis_first_and_a_unit_is_not_a_position() {
    let file = "m x_vel_kms y_vel_kms z_vel_kms x_pc y_pc z_pc\n1 5 6 7 2 3 4\n";
    assert_eq!(bodies(file, None).unwrap(), [[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]]);
}

#[test]
fn a_row_of_totals_is_not_taken_for_a_body() {
    let file = "id,m,x,y,z\n1,1,2,3,4\n2,1,0,0,1\nTotal,2,2,3,5\n";
    assert_refused(bodies(file, None), "line 4: the row `Total` seems to sum up");
    assert_eq!(bodies(file.replace("Total", "Sun"), None).unwrap().len(), 3);
}
