//! The committed header is the one that the source generates.

#[test]
fn the_header_is_up_to_date() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(folder.join("cbindgen.toml")).unwrap();
    let mut generated = Vec::new();
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(folder.join("src/lib.rs"))
        .generate()
        .unwrap()
        .write(&mut generated);

    let header = folder.join("include/taktio.h");
    if std::env::var_os("TAKTIO_WRITE_HEADER").is_some() {
        std::fs::write(&header, &generated).unwrap();
    }
    assert!(
        std::fs::read(header).unwrap() == generated,
        "run this test with TAKTIO_WRITE_HEADER=1"
    );
}

/// Each constant, type and function, without its comments.
#[test]
fn the_header_is_frozen() {
    let header = include_str!("../include/taktio.h");
    let code =
        String::from_iter(header.split("/*").map(|it| it.split_once("*/").map_or(it, |it| it.1)));
    let (constants, rest): (Vec<&str>, Vec<&str>) =
        code.lines().partition(|it| it.starts_with('#'));
    let constants = constants.into_iter().filter(|it| it.starts_with("#define")).map(String::from);
    let rest = rest.into_iter().filter(|it| !it.contains("extern \"C\""));
    let rest = Vec::from_iter(rest.flat_map(str::split_whitespace)).join(" ");
    let mut depth = 0;
    let declarations = rest.split_inclusive(|c| {
        depth += i32::from(c == '{') - i32::from(c == '}');
        c == ';' && depth == 0
    });
    let declarations = declarations.map(|it| it.trim().to_owned());
    taktio_testkit::frozen::assert_lines("header.txt", constants.chain(declarations));
}
