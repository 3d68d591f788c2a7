//! No column of a body table is guessed, and the advice in a refusal works.

use super::*;

/// Two rows in which each value tells its column: 1.5, 2.5 and so on.
fn table(header: &str, width: usize) -> String {
    let separator = if header.contains(',') && !header.starts_with('#') { "," } else { " " };
    let row: Vec<_> = (1..=width).map(|column| format!("{column}.5")).collect();
    format!("{header}\n{0}\n{0}\n", row.join(separator))
}

/// For m, x, y, z, vx, vy and vz, the column from 1 that it was read from, or 0.
fn sources(header: &str, width: usize) -> [u8; 7] {
    bodies(table(header, width), None).expect(header)[0].map(|value| value as u8)
}

/// Checks the cause of a refusal, and returns the bodies that its `--columns` gives.
#[track_caller]
fn follow_advice(file: &str, cause: &str) -> Vec<[f64; 7]> {
    assert_refused(bodies(file, None), cause);
    let message = format!("{:#}", bodies(file, None).unwrap_err());
    let example = message.split_once("`--columns ").expect(&message).1.split('`').next();
    bodies(file, example).expect(&message)
}

#[test]
fn a_name_is_a_mass_only_if_it_plainly_is_one() {
    for mass in ["M", "Mstar", "m_kg", "M/Msun", "stellar_mass", "Mass [g]", "mass_1e10Msun", "M_☉"]
    {
        assert_eq!(sources(&format!("x,y,z,M_V,{mass},mass_err"), 6), [5, 1, 2, 3, 0, 0, 0]);
    }
    for other in
        ["M_V", "m_g", "M_200", "mass_ratio", "mass_err", "M (mag)", "mass [log Msun]", "log_mass"]
    {
        follow_advice(&table(&format!("x,y,z,{other}"), 4), "m is missing");
    }
}

#[test]
fn two_candidates_are_refused_by_name() {
    for (header, both) in [
        ("x,y,z,mass,Mstar", "both `mass` and `Mstar` could be m"),
        ("m,x,y,z,pos_x", "both `x` and `pos_x` could be x"),
        ("m,x_gal,y_gal,z_gal,x_sun,y_sun,z_sun", "both `x_gal` and `x_sun`"),
    ] {
        follow_advice(&table(header, header.split(',').count()), both);
    }
}

#[test]
fn axes_have_many_names_and_their_errors_are_not_among_them() {
    for header in [
        "mass,x,y,z,x_velocity,y_velocity,z_velocity",
        "Mass,X Position,Y Position,Z Position,X Velocity,Y Velocity,Z Velocity",
        "m,position.x,position.y,position.z,velocityX,velocityY,velocityZ",
        "m_i,x_i,y_i,z_i,vx_i,vy_i,vz_i",
        "m,x_gal,y_gal,z_gal,vx_lsr,vy_lsr,vz_lsr",
        "m,x,y,z,vx,vy,vz,x_err,y_err,z_err",
    ] {
        assert_eq!(sources(header, header.split(',').count()), [1, 2, 3, 4, 5, 6, 7], "{header}");
    }
    follow_advice(&table("m,x,y,z_spec", 4), "z is missing, and `z_spec` is not plainly that");
    follow_advice(&table("m,x,y,z,vx_err,vy_err,vz_err", 7), "vx is missing, and `vx_err`");
}

#[test]
fn a_comment_that_names_the_columns_is_used() {
    for comment in [
        "# columns are (x, y, z, vx, vy, vz, mass) for 2 bodies",
        "# pos vel mass",
        "# (x,\u{a0}y,\u{a0}z,\u{a0}vx,\u{a0}vy,\u{a0}vz,\u{a0}m)",
        "# two bodies (with x y z vx vy vz m",
        "# format: pos[3] vel[3] m",
        "# position (x,y,z), velocity (vx,vy,vz), mass",
        "# each line holds x y z vx vy vz m in that order",
        "# ['x', 'y', 'z', 'vx', 'vy', 'vz', 'm']",
    ] {
        assert_eq!(sources(comment, 7), [7, 1, 2, 3, 4, 5, 6], "{comment}");
    }
}

#[test]
fn a_comment_that_speaks_against_the_usual_order_is_refused() {
    for comment in [
        "# positions, velocities and masses of a cluster",
        "# 1-3: position\n# 4-6: velocity\n# 7: mass",
        "# x v m",
        "# pos vel",
        "# the mass is in the last column",
    ] {
        follow_advice(&table(comment, 7), "do not match the table's 7 columns");
    }
    for comment in [
        "# masses, positions and velocities",
        "# positions and velocities of 2 stars of equal mass",
        "# total mass 3, first snapshot",
    ] {
        assert_eq!(sources(comment, 7), [1, 2, 3, 4, 5, 6, 7], "{comment}");
    }
}

#[test]
fn tables_may_have_two_dimensions() {
    assert_eq!(sources("m,x,y,vx,vy", 5), [1, 2, 3, 0, 4, 5, 0]);
    assert_eq!(sources("id,x,y,mass", 4), [4, 2, 3, 0, 0, 0, 0]);
    assert_eq!(follow_advice(&table("m,x,y,h", 4), "z is missing")[0][..4], [1.5, 2.5, 3.5, 0.0]);
    assert_eq!(bodies("1 2 3\n", Some("x,y,m")).unwrap(), [[3.0, 1.0, 2.0, 0.0, 0.0, 0.0, 0.0]]);
}

#[test]
fn the_advice_fits_a_table_of_any_width() {
    for width in [2, 3, 5, 6, 9, 11, 30] {
        assert_eq!(follow_advice(&table("", width), "no usual meaning").len(), 2);
    }
    assert_eq!(
        follow_advice("Sun 1 2 3 4\nMoon 5 6 7 8\n", "no usual")[1][..4],
        [5.0, 6.0, 7.0, 8.0]
    );
}

#[test]
fn rising_whole_numbers_are_not_taken_for_masses() {
    let rows = |count: usize| {
        (0..count).map(|row| format!("{} 1 2 3 4 5 6\n", 1001 + row * row)).collect::<String>()
    };
    assert_eq!(
        follow_advice(&rows(16), "as an id would")[0],
        [1.0 / 16.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    );
    assert_eq!(bodies(rows(10), None).unwrap()[0][0], 1001.0);
    assert_eq!(bodies(rows(16) + "7 0 0 0 0 0 0\n", None).unwrap().len(), 17);
}

const ROWS: &str = "1 0 0 0 0 0 0\n2 1 0 0 0 1 0\n";

#[test]
fn counts_times_and_parameters_may_precede_the_rows() {
    for lead in [
        "2\n0.0",
        "0.5\n2",
        "2\n3\n0",
        "10.0",
        "2 0.03 2.5 5.0 0.01",
        "2 0.5\n.1 .2",
        "N dt\n2 0.5\nm x y z vx vy vz",
    ] {
        for separator in [" ", ",", ";"] {
            let file = format!("{lead}\n{ROWS}").replace(' ', separator);
            for columns in [None, Some("m,x,y,z,vx,vy,vz")] {
                assert_eq!(
                    bodies(&file, columns).expect(&file),
                    bodies(ROWS, None).unwrap(),
                    "{file}"
                );
            }
        }
    }
    assert_eq!(bodies(format!("2,.5,,,,,\n{}", ROWS.replace(' ', ",")), None).unwrap().len(), 2);
}

#[test]
fn a_first_line_that_could_be_a_body_or_a_wrong_count_must_be_made_a_comment() {
    let eleven = ".5 0 0 0\n".repeat(11);
    for (first, rows, cause) in [
        ("3 0.03 2.5", ROWS, "cut short: line 1 announces 3 bodies, and 2 follow"),
        ("1.5 0 0 0 0 0", ROWS, "line 1: 6 columns, where the rows have 7"),
        ("11 0.03 2.5 5", &eleven, "starts with the number of the others"),
    ] {
        let file = format!("{first}\n{rows}");
        assert_refused(bodies(&file, None), cause);
        assert_refused(bodies(&file, None), "start it with #");
        assert_eq!(bodies(format!("#{file}"), None).unwrap(), bodies(rows, None).unwrap());
    }
    assert_refused(bodies("1 0 0 0 0 0 0\n2 1 0 0\n", None), "line 2: 4 columns");
}

#[test]
fn named_columns_are_found_in_any_order_whatever_their_units() {
    let read = |header: &str| {
        let names = ["x", "y", "z", "ax", "ay", "az"];
        super::super::bodies::named::read(source(table(header, 6))?, names, &mut Notes::new())
    };
    for header in [
        "ax,ay,az,x (m),y (m),z (m)",
        "A_x [m^3/s],A_y [m^3/s],A_z [m^3/s],X [m],Y [m],Z [m]",
        "# ax (m3 s-1) ay (m3 s-1) az (m3 s-1) x (m) y (m) z (m)",
        "# columns: ax ay az x[m] y[m] z[m]",
        "ax_m3s,ay_m3s,az_m3s,x_m,y_m,z_m",
        "a.x,a.y,a.z,pos.x,pos.y,pos.z",
        "ax,ay,az,x / mm,y / mm,z / mm",
    ] {
        assert_eq!(read(header).expect(header)[0], [4.5, 5.5, 6.5, 1.5, 2.5, 3.5], "{header}");
    }
    for header in ["wx,wy,wz,x (m),y (m),z (m)", "ax,ay,az,x_err,y,z"] {
        assert_refused(read(header), "does not name each of");
    }
}
