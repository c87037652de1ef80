"""The reader of Slide's .sli and .slim files. Its entry point is `Slide`, in `_project`."""
