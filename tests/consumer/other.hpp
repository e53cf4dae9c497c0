#pragma once

bool links_blas();
