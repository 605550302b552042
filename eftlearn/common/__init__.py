"""What every package uses: the basis of terms, safe arithmetic, files, large arrays, settings and progress bars."""
