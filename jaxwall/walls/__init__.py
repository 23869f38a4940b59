"""Wall shapes. A class with a `kind`, in any module here, is known by that name everywhere."""
